/* The daemon's answer about an address or a map, for people and as JSON. */
#pragma once

#include "message.pb-c.h"

#include <jansson.h>

/* Adds "matches" and what goes with it to `object`. */
void answer_put_json(json_t *object, const Wire__Addresses *addresses,
                     const Wire__AddressRequest *request);

/* Returns 0 or -ENOMEM. */
int answer_print(const Wire__Addresses *addresses, const Wire__AddressRequest *request);
