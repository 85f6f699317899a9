/*
 * The highest values of a figure over the last two seconds, in spans of an eighth of a second.
 * A zeroed one is of a figure that has always been zero.
 */
#pragma once

#include "common/util.h"

#include <stdbool.h>

enum {
    TRAIL_SPANS = 16,
    TRAIL_SPAN_BITS = 27,
};

struct trail {
    uint64_t value;
    uint64_t span; /* the latest one with a change */
    uint64_t highs[TRAIL_SPANS];
    uint64_t highest; /* ever */
};

/* The figure has been at `height`, but is as it was. A time out of order counts as the latest. */
static inline void trail_raise(struct trail *trail, uint64_t time, uint64_t height)
{
    const uint64_t span = time >> TRAIL_SPAN_BITS;

    for (uint64_t i = 0; i < TRAIL_SPANS && span > trail->span + i; i++)
        trail->highs[(span - i) % TRAIL_SPANS] = trail->value;
    trail->span = max_u64(trail->span, span);

    uint64_t *high = &trail->highs[trail->span % TRAIL_SPANS];
    *high = max_u64(*high, height);
    trail->highest = max_u64(trail->highest, height);
}

static inline void trail_set(struct trail *trail, uint64_t time, uint64_t value)
{
    trail_raise(trail, time, value);
    trail->value = value;
}

static inline bool trail_changed_since(const struct trail *trail, uint64_t time)
{
    return trail->highest && trail->span >= time >> TRAIL_SPAN_BITS;
}

/* Never less than the truth. It may count values from shortly before `time`. */
static inline uint64_t trail_high_since(const struct trail *trail, uint64_t time)
{
    uint64_t high = trail->value;

    if (trail->span >= (time >> TRAIL_SPAN_BITS) + TRAIL_SPANS)
        return trail->highest;
    for (uint64_t span = time >> TRAIL_SPAN_BITS; span <= trail->span; span++)
        high = max_u64(high, trail->highs[span % TRAIL_SPANS]);
    return high;
}
