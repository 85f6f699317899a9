/* The data behind the graphs: a timeline for each GPU, or one for their sum. */
#pragma once

#include "client/ctl/tui/timeline.h"
#include "client/lib/connection.h"

struct lane {
    bool is_sum;
    uint32_t gpu;
    uint64_t failures; /* as of the last live snapshot */
    struct timeline timeline;
};

/* A zeroed one is empty. All its timelines have the same step and end. */
struct lanes {
    struct lane *items;
    size_t count;
    int64_t live_time; /* of the last live snapshot, to join the next one to; 0: none */
};

/* Makes one for each of the snapshot's GPUs, in their order; if `summed`, or with none, just one.
 */
void lanes_match(struct lanes *lanes, const Wire__Snapshot *snapshot, bool summed);

/* Makes them end at `end`, and fills their latest `cells` from history, as far as it has any. */
void lanes_load(struct lanes *lanes, struct connection *connection, int64_t step, int64_t end,
                int cells);

/* Adds a live snapshot, and the peaks and failures between it and the one before. */
void lanes_extend(struct lanes *lanes, struct connection *connection,
                  const Wire__Snapshot *snapshot, int64_t step, int cells);

void lanes_clear(struct lanes *lanes);
