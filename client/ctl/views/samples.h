/* History's samples, and the times that it did not see, as members of a JSON object. */
#pragma once

#include "client/ctl/output/emitter.h"
#include "history.pb-c.h"

void samples_put(struct emitter *out, const char *key, const Wire__History *history);

/* The members `gaps` and `unscanned`. */
void samples_put_gaps(struct emitter *out, const Wire__History *history);
