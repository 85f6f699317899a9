#include "client/ctl/views/trend.h"

#include "common/util.h"

#include <stdbool.h>
#include <stdlib.h>

struct process_trend {
    uint32_t pid;
    int64_t started; /* tells a reused pid apart */
    uint64_t allocations;
    int64_t rate;
};

static int process_trend_compare(const void *a, const void *b)
{
    return compare_u64(((const struct process_trend *)a)->pid,
                       ((const struct process_trend *)b)->pid);
}

static const struct process_trend *process_trend_find(const struct trend *trend, uint32_t pid)
{
    const struct process_trend key = {.pid = pid};
    return trend->count
               ? bsearch(&key, trend->processes, trend->count, sizeof(key), process_trend_compare)
               : NULL;
}

/* Setting the clock moves `started` too, but a pid's new owner began since the last update. */
static bool is_same_process(const struct process_trend *known, const Wire__Process *process,
                            int64_t wall_time, uint64_t elapsed)
{
    return known->allocations <= process->allocations &&
           (known->started == process->started || wall_time - process->started > (int64_t)elapsed);
}

void trend_update(struct trend *trend, const Wire__Snapshot *snapshot, uint64_t now)
{
    struct process_trend *processes = calloc(snapshot->n_processes + 1, sizeof(*processes));
    if (!processes) {
        trend_clear(trend);
        return;
    }

    const double seconds = (double)max_u64(now - trend->time, 1) / NS_PER_S;
    for (size_t i = 0; i < snapshot->n_processes; i++) {
        const Wire__Process *process = snapshot->processes[i];
        const struct process_trend *before = process_trend_find(trend, process->pid);
        struct process_trend *updated = &processes[i];

        if (before && is_same_process(before, process, snapshot->time, now - trend->time)) {
            const uint64_t made = process->allocations - before->allocations;
            const double rate = (double)made / seconds + 0.5;
            *updated = *before;
            updated->rate = rate < 1 ? made > 0 : rate < 1e18 ? (int64_t)rate : INT64_MAX;
        } else {
            *updated = (struct process_trend){.pid = process->pid, .rate = -1};
        }
        updated->started = process->started;
        updated->allocations = process->allocations;
    }
    qsort(processes, snapshot->n_processes, sizeof(*processes), process_trend_compare);
    free(trend->processes);
    *trend = (struct trend){processes, snapshot->n_processes, now};
}

void trend_clear(struct trend *trend)
{
    free(trend->processes);
    *trend = (struct trend){0};
}

int64_t trend_rate(const struct trend *trend, uint32_t pid)
{
    const struct process_trend *known = process_trend_find(trend, pid);
    return known ? known->rate : -1;
}
