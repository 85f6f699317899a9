/* Turns the oldest part of the journal into a frame. For one thread at a time. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    BATCH_FRAME_MAX = 16 * 1024
};

/*
 * Takes the table's lock, and writes at most BATCH_FRAME_MAX bytes. Returns how many: 0 if there
 * was no news. `*more` says whether changes made up to `until` may remain.
 */
size_t batch_encode(uint8_t *out, uint64_t until, bool *more);

/*
 * The same for a batch without changes, news or none. With `final` nothing will follow it, so what
 * is still unsent marks the totals as incomplete.
 */
size_t batch_encode_summary(uint8_t *out, uint64_t until, bool final);
