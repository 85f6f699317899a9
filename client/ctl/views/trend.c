#include "client/ctl/views/trend.h"

#include "common/util.h"

#include <stdlib.h>

enum {
    PARTS = 5,
    SHORT_WINDOW = 10,
    LONG_WINDOW = 60
};

struct trend_track {
    uint32_t pid;
    int64_t started; /* tells a reused pid apart */
    uint64_t allocations;
    int64_t rate;
    size_t samples;
    uint64_t rss[LONG_WINDOW]; /* a ring */
};

static int track_compare(const void *a, const void *b)
{
    return compare_u64(((const struct trend_track *)a)->pid, ((const struct trend_track *)b)->pid);
}

static const struct trend_track *track_find(const struct trend *trend, uint32_t pid)
{
    const struct trend_track key = {.pid = pid};
    return trend->count ? bsearch(&key, trend->tracks, trend->count, sizeof(key), track_compare)
                        : NULL;
}

/* Setting the clock moves `started` too, but a pid's new owner began since the last update. */
static bool is_same_process(const struct trend_track *track, const Wire__Process *process,
                            int64_t wall_time, uint64_t elapsed)
{
    return track->allocations <= process->allocations &&
           (track->started == process->started || wall_time - process->started > (int64_t)elapsed);
}

void trend_update(struct trend *trend, const Wire__Snapshot *snapshot, uint64_t now)
{
    struct trend_track *tracks = calloc(snapshot->n_processes + 1, sizeof(*tracks));
    if (!tracks) {
        trend_clear(trend);
        return;
    }

    const double seconds = (double)max_u64(now - trend->time, 1) / NS_PER_S;
    for (size_t i = 0; i < snapshot->n_processes; i++) {
        const Wire__Process *process = snapshot->processes[i];
        const struct trend_track *before = track_find(trend, process->pid);
        struct trend_track *track = &tracks[i];

        if (before && is_same_process(before, process, snapshot->time, now - trend->time)) {
            const uint64_t made = process->allocations - before->allocations;
            const double rate = (double)made / seconds + 0.5;
            *track = *before;
            track->rate = rate < 1 ? made > 0 : rate < 1e18 ? (int64_t)rate : INT64_MAX;
        } else {
            *track = (struct trend_track){.pid = process->pid, .rate = -1};
        }
        track->started = process->started;
        track->allocations = process->allocations;
        track->rss[track->samples++ % LONG_WINDOW] = process->usage->rss;
    }
    qsort(tracks, snapshot->n_processes, sizeof(*tracks), track_compare);
    free(trend->tracks);
    *trend = (struct trend){tracks, snapshot->n_processes, now};
}

void trend_clear(struct trend *trend)
{
    free(trend->tracks);
    *trend = (struct trend){0};
}

int64_t trend_rate(const struct trend *trend, uint32_t pid)
{
    const struct trend_track *track = track_find(trend, pid);
    return track ? track->rate : -1;
}

static bool track_rises(const struct trend_track *track, size_t window)
{
    if (track->samples < window)
        return false;

    size_t sample = track->samples - window;
    uint64_t previous_low = 0;
    for (int part = 0; part < PARTS; part++) {
        uint64_t low = UINT64_MAX;
        for (size_t i = 0; i < window / PARTS; i++)
            low = min_u64(low, track->rss[sample++ % LONG_WINDOW]);
        if (part > 0 && low <= previous_low)
            return false;
        previous_low = low;
    }
    return true;
}

bool trend_is_growing(const struct trend *trend, uint32_t pid)
{
    const struct trend_track *track = track_find(trend, pid);
    return track && (track_rises(track, SHORT_WINDOW) || track_rises(track, LONG_WINDOW));
}
