/*
 * Work that is too long for one turn of the loop is done in slices of time: it keeps its place, and
 * goes on in a later turn. The ledger changes in between, so what is kept must be copies or
 * cursors, never pointers into it.
 */
#pragma once

#include "common/util.h"

#include <stdbool.h>

enum {
    SLICE_MS = 2,
    SLICE_STEPS_PER_READING = 1024,
};

struct slice {
    uint64_t deadline;
    uint32_t steps; /* since the clock was read */
};

static inline struct slice slice_begin(void)
{
    return (struct slice){.deadline = clock_ns(CLOCK_MONOTONIC) + SLICE_MS * NS_PER_MS};
}

/* Counts `steps` of work, each about as much as looking at one record. Once true, it stays so. */
static inline bool slice_spend(struct slice *slice, uint32_t steps)
{
    slice->steps += steps;
    if (slice->steps < SLICE_STEPS_PER_READING)
        return false;
    if (clock_ns(CLOCK_MONOTONIC) >= slice->deadline)
        return true;
    slice->steps = 0;
    return false;
}
