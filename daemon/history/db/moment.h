/* Readings of the clocks, and arithmetic on history's signed times. For any thread. */
#pragma once

#include "common/util.h"

/* The end of what has not ended. */
#define MOMENT_NEVER INT64_MAX
/* Less than this between two readings of the wall clock's offset is noise, not a step. */
#define MOMENT_NOISE (5 * NS_PER_MS)

/* One instant on three clocks, in nanoseconds. */
struct moment {
    int64_t time;   /* the history clock */
    int64_t wall;   /* CLOCK_REALTIME */
    int64_t uptime; /* CLOCK_BOOTTIME */
};

/* Now, on a history clock that stood at `boot_time` when the machine booted. */
struct moment moment_now(int64_t boot_time);

static inline int64_t moment_min(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

static inline int64_t moment_max(int64_t a, int64_t b)
{
    return a > b ? a : b;
}

static inline int64_t moment_clamp(int64_t time, int64_t low, int64_t high)
{
    return moment_min(moment_max(time, low), high);
}

/* Rounds down to a multiple of `unit`, below zero too. */
static inline int64_t moment_floor(int64_t time, int64_t unit)
{
    return time - (time % unit + unit) % unit;
}

static inline int64_t moment_ceil(int64_t time, int64_t unit)
{
    return moment_floor(time + unit - 1, unit);
}

/* The second that a time lies in. */
static inline int64_t moment_second(int64_t time)
{
    return time / NS_PER_S;
}
