/*
 * When a figure that is past its threshold is worth an alert: once it has been there for a while,
 * and not again until it has been clearly below. It reads no clock.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* A zeroed one has never been past its threshold. Times are nanoseconds of a steady clock. */
struct condition {
    bool is_past, has_alerted; /* the latter: since the figure was last clearly below */
    uint64_t updated;
    uint64_t past_for;    /* in all, since it was last clearly below */
    uint64_t quiet_until; /* no alert comes sooner */
    uint64_t pause;       /* from the last alert until then */
};

/* Takes the figure's value from `now` on, and returns whether an alert is due. */
bool condition_update(struct condition *condition, uint64_t now, uint64_t value,
                      uint64_t threshold);

/* When to call that again if the value stays as it is, or UINT64_MAX. */
uint64_t condition_deadline(const struct condition *condition);
