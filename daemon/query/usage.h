/* Figures of the ledger, as a snapshot's rows give them. */
#pragma once

#include "daemon/query/query.h"

/* NULL without memory. */
Wire__Bytes *bytes_new(struct arena *arena, uint64_t value);

/* An empty one, in which all that can be unknown is. NULL without memory. */
Wire__Usage *usage_new(struct arena *arena);

void usage_add_stake(struct query *query, Wire__Usage *usage, const struct stake *stake);

/* A process shows on the GPUs where it has a device or memory. */
bool stake_is_current(const struct stake *stake);
