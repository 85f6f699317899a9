/* What takes more than one snapshot to see: rates of allocation. */
#pragma once

#include "query.pb-c.h"

/* A zeroed one is empty. */
struct trend {
    struct process_trend *processes; /* by pid */
    size_t count;
    uint64_t time;
};

/* `now` is in nanoseconds of a steady clock. Without memory, it starts afresh. */
void trend_update(struct trend *trend, const Wire__Snapshot *snapshot, uint64_t now);
void trend_clear(struct trend *trend);

/* Allocations per second between the last two snapshots, or -1. */
int64_t trend_rate(const struct trend *trend, uint32_t pid);
