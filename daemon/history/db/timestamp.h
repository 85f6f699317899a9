/* Readings of the clocks, and arithmetic on history's signed times. For any thread. */
#pragma once

#include "common/util.h"

/* The end of what has not ended. */
#define TIME_NEVER INT64_MAX
/* Less than this between two readings of the wall clock's offset is noise, not a step. */
#define TIME_NOISE (5 * NS_PER_MS)

/* One instant on three clocks, in nanoseconds. */
struct timestamp {
    int64_t time;   /* the history clock */
    int64_t wall;   /* CLOCK_REALTIME */
    int64_t uptime; /* CLOCK_BOOTTIME */
};

/* Now, on a history clock that stood at `boot_time` when the machine booted. */
struct timestamp timestamp_now(int64_t boot_time);

/* Rounds down to a multiple of `unit`, below zero too. */
static inline int64_t time_floor(int64_t time, int64_t unit)
{
    return time - (time % unit + unit) % unit;
}

static inline int64_t time_ceil(int64_t time, int64_t unit)
{
    return time_floor(time + unit - 1, unit);
}

/* The second that a time lies in. */
static inline int64_t time_second(int64_t time)
{
    return time / NS_PER_S;
}
