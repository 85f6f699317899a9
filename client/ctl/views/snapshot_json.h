/* A listing as the JSON of `vkmemctl top`. */
#pragma once

#include "client/ctl/views/listing.h"

#include <stdio.h>

/* What history does not keep is null unless the listing is a live one. Returns 0 or -ENOMEM. */
int snapshot_json_print(const struct listing *listing, FILE *stream);
