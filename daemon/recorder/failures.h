/*
 * Failed allocations as rows of history. A row is written at once, and again if the failure is
 * repeated, or when the scanner's next sample tells who else held memory.
 *
 * The ledger must have been settled, and history must have the rows of its runs.
 */
#pragma once

#include "daemon/recorder/alerts.h"

struct failure_recorder {
    const struct ledger *ledger;
    struct history *history;
    struct alerts *alerts;
    struct list unsampled; /* the oldest first */
    size_t unsampled_count;
    int64_t snapshot_second;
    uint32_t snapshots; /* in that second */
};

/* One program's failures. A zeroed one has had none. */
struct failure_log {
    struct recent_failure *last; /* which later ones may be merged into */
    int64_t minute;
    uint32_t rows; /* in that minute */
};

void failure_recorder_init(struct failure_recorder *failures, const struct ledger *ledger,
                           struct history *history, struct alerts *alerts);

/*
 * Counts a failure in the log's last row, if that needs nothing of the ledger or of history.
 * Here and below, the failure's heap is the GPU's, not the device's.
 */
bool failure_recorder_count(struct failure_recorder *failures, struct failure_log *log,
                            const struct gpu *gpu, const struct change *failure);

/* Otherwise, this records it. */
void failure_recorder_add(struct failure_recorder *failures, struct failure_log *log,
                          const struct process_gpu *process_gpu, const struct change *failure);

/* Hands history the log's last row, if its count has changed. */
void failure_recorder_flush(struct failure_recorder *failures, struct failure_log *log);

/* Amends the recent rows with a sample that began at that time on CLOCK_MONOTONIC. */
void failure_recorder_resample(struct failure_recorder *failures, uint64_t began);

/* Frees the snapshots of failures that are too old for a sample after `now` to amend. */
void failure_recorder_expire(struct failure_recorder *failures, uint64_t now);

void failure_log_clear(struct failure_log *log);
