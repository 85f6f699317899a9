/* Figures of the ledger, as a snapshot's rows give them. */
#pragma once

#include "daemon/query/query.h"

/* An empty one, whose `internal` is unknown. NULL without memory. */
Wire__Usage *usage_new(struct arena *arena);
void usage_add_stake(Wire__Usage *usage, const struct process *process, const struct stake *stake);
