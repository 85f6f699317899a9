/*
 * What the largest processes held at one moment, when an allocation failed or another alert was
 * raised. It is a copy, and outlasts them. The ledger must have been settled.
 */
#pragma once

#include "daemon/history/history.h"
#include "daemon/recorder/rows.h"

enum {
    SNAPSHOT_HOLDERS_MAX = 32,
};

enum holder_order {
    HOLDERS_BY_PSS,
    HOLDERS_BY_DEVICE_LOCAL,
    HOLDERS_BY_HOST,
};

/* One process on one GPU. */
struct holder {
    struct history_run_point point;
    struct sampled_part sampled; /* of the point's figures */
    bool is_on_failed_gpu;
    int64_t weight; /* the figure that it is ranked by */
    uint32_t pid, uid;
    const char *source;
    char name[TEXT_SIZE];
};

struct failure_snapshot {
    const struct gpu *gpu; /* where the allocation failed */
    uint32_t gpu_id;
    enum holder_order order;
    uint64_t used, gpu_used;
    int64_t unlisted; /* the sampled pss on that GPU of those for whom it has no room */
    size_t count;
    struct holder holders[SNAPSHOT_HOLDERS_MAX]; /* those on that GPU first, the largest first */
};

void failure_snapshot_take(struct failure_snapshot *snapshot, const struct ledger *ledger,
                           const struct gpu *gpu, enum holder_order order);

/*
 * Gives the processes on the snapshot's GPU the sampled part that they have now. What the layer
 * counted stays as it was, and so does all of a process that has ended. It can be done only once.
 */
void failure_snapshot_resample(struct failure_snapshot *snapshot);

/* Gives a row its GPU's use and largest holders, whose names it copies to `names`. */
void failure_snapshot_list_holders(const struct failure_snapshot *snapshot,
                                   struct history_failure *row,
                                   char names[HISTORY_HOLDERS_MAX][TEXT_SIZE]);

/* Hands history the snapshot as that of `time`. The second adds the other GPUs and the heaps. */
void failure_snapshot_put(const struct failure_snapshot *snapshot, struct history *history,
                          int64_t time);
void failure_snapshot_put_with_totals(const struct failure_snapshot *snapshot,
                                      const struct ledger *ledger, struct history *history,
                                      int64_t time);
