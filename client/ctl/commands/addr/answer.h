/* The daemon's answer about an address or a map, for people and as JSON. */
#pragma once

#include "client/ctl/output/emitter.h"
#include "message.pb-c.h"

/* Adds "matches" and what goes with it to the open object. */
void answer_put_json(struct emitter *out, const Wire__Addresses *addresses,
                     const Wire__AddressRequest *request);

/* Returns 0 or -ENOMEM. */
int answer_print(const Wire__Addresses *addresses, const Wire__AddressRequest *request);
