/*
 * The highest and lowest values of a figure over the last two seconds, in spans of an eighth of a
 * second. A zeroed one is of a figure that has always been zero.
 */
#pragma once

#include "common/util.h"

#include <stdbool.h>

enum {
    RECENT_RANGE_SPANS = 16,
    RECENT_RANGE_SPAN_BITS = 27,
};

struct range {
    uint64_t low, high;
};

struct recent_range {
    uint64_t value, set_at;
    uint64_t span;    /* the latest one with a change */
    uint64_t highest; /* ever */
    struct range spans[RECENT_RANGE_SPANS];
};

/* Returns the span for a change at that time. A time out of order counts as the latest. */
static inline struct range *recent_range_advance(struct recent_range *recent, uint64_t time)
{
    const uint64_t span = time >> RECENT_RANGE_SPAN_BITS;

    for (uint64_t i = 0; i < RECENT_RANGE_SPANS && span > recent->span + i; i++)
        recent->spans[(span - i) % RECENT_RANGE_SPANS] =
            (struct range){recent->value, recent->value};
    recent->span = max_u64(recent->span, span);
    return &recent->spans[recent->span % RECENT_RANGE_SPANS];
}

/* The figure has been as high as that, but is as it was. */
static inline void recent_range_raise(struct recent_range *recent, uint64_t time, uint64_t height)
{
    struct range *latest = recent_range_advance(recent, time);

    latest->high = max_u64(latest->high, height);
    recent->highest = max_u64(recent->highest, height);
}

/* A value that is replaced in the same instant, as when an object is charged anew, is no low. */
static inline void recent_range_set(struct recent_range *recent, uint64_t time, uint64_t value)
{
    struct range *latest = recent_range_advance(recent, time);

    if (time != recent->set_at)
        latest->low = min_u64(latest->low, recent->value);
    latest->high = max_u64(latest->high, value);
    recent->highest = max_u64(recent->highest, value);
    recent->value = value;
    recent->set_at = time;
}

static inline bool recent_range_changed_since(const struct recent_range *recent, uint64_t time)
{
    return recent->highest && recent->span >= time >> RECENT_RANGE_SPAN_BITS;
}

/* Never narrower than the truth. It may count values from shortly before `time`. */
static inline struct range recent_range_since(const struct recent_range *recent, uint64_t time)
{
    struct range range = {recent->value, recent->value};

    if (recent->span >= (time >> RECENT_RANGE_SPAN_BITS) + RECENT_RANGE_SPANS)
        return (struct range){0, recent->highest};
    for (uint64_t span = time >> RECENT_RANGE_SPAN_BITS; span <= recent->span; span++) {
        range.low = min_u64(range.low, recent->spans[span % RECENT_RANGE_SPANS].low);
        range.high = max_u64(range.high, recent->spans[span % RECENT_RANGE_SPANS].high);
    }
    return range;
}
