/*
 * The highest values of a figure over the last two seconds, in spans of an eighth of a second.
 * A zeroed one is of a figure that has always been zero.
 */
#pragma once

#include "common/util.h"

#include <stdbool.h>

enum {
    RECENT_MAX_SPANS = 16,
    RECENT_MAX_SPAN_BITS = 27,
};

struct recent_max {
    uint64_t value;
    uint64_t span; /* the latest one with a change */
    uint64_t highs[RECENT_MAX_SPANS];
    uint64_t highest; /* ever */
};

/* The figure has been at `height`, but is as it was. A time out of order counts as the latest. */
static inline void recent_max_raise(struct recent_max *recent, uint64_t time, uint64_t height)
{
    const uint64_t span = time >> RECENT_MAX_SPAN_BITS;

    for (uint64_t i = 0; i < RECENT_MAX_SPANS && span > recent->span + i; i++)
        recent->highs[(span - i) % RECENT_MAX_SPANS] = recent->value;
    recent->span = max_u64(recent->span, span);

    uint64_t *high = &recent->highs[recent->span % RECENT_MAX_SPANS];
    *high = max_u64(*high, height);
    recent->highest = max_u64(recent->highest, height);
}

static inline void recent_max_set(struct recent_max *recent, uint64_t time, uint64_t value)
{
    recent_max_raise(recent, time, value);
    recent->value = value;
}

static inline bool recent_max_changed_since(const struct recent_max *recent, uint64_t time)
{
    return recent->highest && recent->span >= time >> RECENT_MAX_SPAN_BITS;
}

/* Never less than the truth. It may count values from shortly before `time`. */
static inline uint64_t recent_max_since(const struct recent_max *recent, uint64_t time)
{
    uint64_t high = recent->value;

    if (recent->span >= (time >> RECENT_MAX_SPAN_BITS) + RECENT_MAX_SPANS)
        return recent->highest;
    for (uint64_t span = time >> RECENT_MAX_SPAN_BITS; span <= recent->span; span++)
        high = max_u64(high, recent->highs[span % RECENT_MAX_SPANS]);
    return high;
}
