/* A failed allocation or another alert, with who held what: as JSON's members, or on stdout. */
#pragma once

#include "client/ctl/output/emitter.h"
#include "history.pb-c.h"

void failure_put(struct emitter *out, const Wire__Failure *failure);
void failure_print(const Wire__Failure *failure);

void alert_put(struct emitter *out, const Wire__Failure *alert);
void alert_print(const Wire__Failure *alert);
