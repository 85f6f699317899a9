#include "daemon/base/growth.h"

#include "common/util.h"

#include <stddef.h>

enum {
    RISES_MIN = 5,
    /* A rise counts from this part of the climb's usual rate, and for at most this many times it.
     */
    RISE_RATIO = 4,
    /* A climb that has gained less than this, or than a hundredth of the whole, may be noise. */
    GAIN_MIN = 1024 * 1024,
    GAIN_DIVISOR = 100,
};

static bool scale_has_climb(const struct growth_scale *scale)
{
    return scale->length >= RISES_MIN &&
           scale->gain >= max_u64(GAIN_MIN, scale->top / GAIN_DIVISOR);
}

static bool scale_has_fallen(const struct growth_scale *scale)
{
    return scale->low < scale->top - scale->gain / 2;
}

/* The next climb starts from the present part. */
static void scale_restart(struct growth_scale *scale)
{
    *scale = (struct growth_scale){
        .low = scale->low,
        .top = scale->low,
        .ceiling = scale_has_climb(scale) ? scale->top : scale->ceiling,
    };
}

/*
 * Takes in the present part, which is over. With lows of 0, 900, 910, 920, and so on, the first
 * climb is the program's start, and ends since 10 is small beside 900. The second begins at
 * 910, and at 960 it has five rises and a gain of 50.
 */
static void scale_end_part(struct growth_scale *scale)
{
    const uint64_t rise = excess_u64(scale->low, max_u64(scale->top, scale->ceiling));
    const uint32_t parts = scale->pause + 1;
    const uint64_t usual = scale->length ? scale->gain / scale->length * parts : rise;
    const bool is_step = rise / RISE_RATIO > usual;

    if (rise && rise >= usual / RISE_RATIO && (!is_step || scale_has_climb(scale))) {
        scale->top = scale->low;
        scale->gain += is_step ? usual * RISE_RATIO : rise;
        scale->length += parts;
        scale->pause = 0;
    } else if (!scale_has_climb(scale) || scale_has_fallen(scale) ||
               ++scale->pause > scale->length / 3) {
        scale_restart(scale);
    }
}

/* Goes on by so many parts, through which memory stays at `value`. */
static void scale_advance(struct growth_scale *scale, int64_t parts, uint64_t value)
{
    scale_end_part(scale);
    scale->low = value;
    while (--parts > 0 && (scale->length || scale->top != value))
        scale_end_part(scale);
}

void growth_set(struct growth *growth, int64_t second, uint64_t value)
{
    if (!growth->has_begun) {
        *growth = (struct growth){.has_begun = true, .began = second, .value = value};
        for (size_t i = 0; i < GROWTH_SCALES; i++)
            growth->scales[i] = (struct growth_scale){.low = value, .top = UINT64_MAX};
    }

    const int64_t age = max_i64(second - growth->began, growth->age);
    for (size_t i = 0; i < GROWTH_SCALES; i++) {
        struct growth_scale *scale = &growth->scales[i];
        const int64_t parts = (age >> i) - (growth->age >> i);

        /* A longer part contains this one, so nothing changes for it either. */
        if (!parts && scale->low <= value)
            break;
        if (parts)
            scale_advance(scale, parts, growth->value);
        scale->low = parts && (age >> i) << i == age ? value : min_u64(scale->low, value);
    }
    growth->age = age;
    growth->value = value;
}

struct climb growth_climb(const struct growth *growth, int64_t second, uint64_t least_seconds)
{
    struct growth now = *growth;
    struct climb largest = {0};

    growth_set(&now, second, now.value);
    for (size_t i = 0; i < GROWTH_SCALES; i++) {
        const struct growth_scale *scale = &now.scales[i];
        const struct climb climb = {scale->gain, (uint64_t)scale->length << i};

        if (scale_has_climb(scale) && !scale_has_fallen(scale) && climb.seconds >= least_seconds &&
            climb.bytes > largest.bytes)
            largest = climb;
    }
    return largest;
}
