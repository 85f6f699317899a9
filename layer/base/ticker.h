/*
 * CLOCK_MONOTONIC at less than half the price, for events that come in a burst. For 50 µs after a
 * true reading, the time is that reading plus what the processor's cycle counter has added since.
 * So it errs by some tens of nanoseconds, which keeps the order of events across processes, and by
 * under 50 µs even if the counter misbehaves. Needs `layer_lock`.
 */
#pragma once

#include "common/util.h"

#include <stdbool.h>

enum {
    TICKER_RATE_SHIFT = 32
};

struct ticker_reading {
    uint64_t ticks, ns;
};

struct ticker {
    struct ticker_reading base;
    uint64_t window;              /* for how many ticks `base` serves; 0 until the rate is known */
    uint64_t rate;                /* nanoseconds a tick, shifted left */
    struct ticker_reading anchor; /* from where the rate is being measured */
    bool steady;                  /* the last two measurements agreed */
};

extern struct ticker ticker;

/* A true reading. */
uint64_t ticker_read(void);

static inline uint64_t ticker_count(void)
{
#if defined(__x86_64__) || defined(__i386__)
    return __builtin_ia32_rdtsc();
#else
    return 0; /* the rate is never known, so every reading is a true one */
#endif
}

static inline uint64_t ticker_now(void)
{
    const uint64_t ticks = ticker_count() - ticker.base.ticks;

    if (ticks < ticker.window)
        return ticker.base.ns + (ticks * ticker.rate >> TICKER_RATE_SHIFT);
    return ticker_read();
}
