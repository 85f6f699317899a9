/*
 * A measurement's bytes over time, in fixed memory. When the points run out, each two become one,
 * which has the higher of their figures. So no peak is lost, however long the run.
 */
#pragma once

#include "proto/arena.h"
#include "watch.pb-c.h"

enum {
    TIMELINE_POINTS = 512
};

struct level {
    uint64_t used, bound;
};

/* A zeroed one is empty. Offsets are nanoseconds from the start. */
struct timeline {
    uint32_t merges; /* each has doubled the time that a point covers */
    size_t count;
    struct level points[TIMELINE_POINTS];
    struct level now;
    uint64_t latest;
    uint64_t peak, peak_offset; /* the most bytes used, and when that was first so */
};

/* The level from then on. An offset before the latest one counts as the latest. */
void timeline_set(struct timeline *timeline, uint64_t offset, struct level level);

/* So many bytes were used for an instant, at a time that may have passed. */
void timeline_raise(struct timeline *timeline, uint64_t offset, uint64_t used);

/*
 * A point for each change of level, and a last one at `end`. Bound bytes stop at `bound_max`.
 * Returns how many.
 */
size_t timeline_report(struct timeline *timeline, uint64_t end, uint64_t bound_max,
                       Wire__TimelinePoint ***out, struct arena *arena);
