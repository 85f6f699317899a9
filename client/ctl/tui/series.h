/* The data behind the graphs: a timeline for each GPU, or one for their sum. */
#pragma once

#include "client/ctl/tui/timeline.h"
#include "client/lib/connection.h"
#include "proto/alerts.h"

struct series {
    bool is_sum;
    uint32_t gpu;
    uint64_t size;     /* of the memory that can run out; 0: unknown */
    uint64_t failures; /* as of the last live snapshot */
    struct timeline timeline;
};

/* A zeroed one is empty. All its timelines have the same step and end. */
struct series_list {
    struct series *items;
    size_t count;
    int64_t live_time;  /* of the last live snapshot, to join the next one to; 0: none */
    int64_t alert_time; /* of the latest alert that has been loaded; 0: none */
    bool alert_is_failure;
    struct alert_sentence alert;
};

/* Makes a series for each of the snapshot's GPUs, or one for all if `summed` or there are none. */
void series_list_match(struct series_list *graphs, const Wire__Snapshot *snapshot, bool summed);

/* Makes them end at `end`, and fills their latest `cells` from history, as far as it has any. */
void series_list_load(struct series_list *graphs, struct connection *connection, int64_t step,
                      int64_t end, int cells);

/* Adds a live snapshot, and the peaks and failures between it and the one before. */
void series_list_extend(struct series_list *graphs, struct connection *connection,
                        const Wire__Snapshot *snapshot, int64_t step, int cells);

void series_list_clear(struct series_list *graphs);
