/* Who holds what, now. Open to every user, as ps is. */
#pragma once

#include "daemon/ledger/ledger.h"
#include "daemon/query/query.h"

void snapshot_answer(struct query *query);

/* An empty one, whose `internal` is unknown. NULL without memory. */
Wire__Usage *usage_new(struct arena *arena);
void usage_add_stake(Wire__Usage *usage, const struct process *process, const struct stake *stake);
