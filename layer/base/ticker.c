#include "layer/base/ticker.h"

enum {
    WINDOW_NS = 50 * 1000,
    /* A reading that took longer was interrupted, or the kernel does not trust the counter. */
    READING_TICKS_MAX = 400,
    MEASUREMENT_MIN_MS = 1,
    MEASUREMENT_MAX_MS = 4000, /* so that the shift cannot overflow */
    AGREEMENT_DIVISOR = 1000,
};

struct ticker ticker;

static void ticker_measure(struct ticker_reading now)
{
    const uint64_t ns = now.ns - ticker.anchor.ns;
    const uint64_t ticks = now.ticks - ticker.anchor.ticks;

    if (ns < MEASUREMENT_MIN_MS * NS_PER_MS)
        return;
    if (ns <= MEASUREMENT_MAX_MS * NS_PER_MS) {
        const uint64_t rate = ticks ? (ns << TICKER_RATE_SHIFT) / ticks : 0;
        const uint64_t change = max_u64(rate, ticker.rate) - min_u64(rate, ticker.rate);
        ticker.steady = change < rate / AGREEMENT_DIVISOR;
        ticker.rate = rate;
    }
    ticker.anchor = now;
}

uint64_t ticker_read(void)
{
    const uint64_t before = ticker_count();
    const uint64_t ns = clock_ns(CLOCK_MONOTONIC);
    const uint64_t took = ticker_count() - before;

    ticker.window = 0;
    if (took <= READING_TICKS_MAX) {
        ticker.base = (struct ticker_reading){before + took / 2, ns};
        ticker_measure(ticker.base);
        if (ticker.steady)
            ticker.window = ((uint64_t)WINDOW_NS << TICKER_RATE_SHIFT) / ticker.rate;
    }
    return ns;
}
