/*
 * When a figure that is past its threshold is worth an alert: once it has been there for a while,
 * and not again until it has been clearly below for a while. It reads no clock.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* A zeroed one has never been past its threshold. Times are nanoseconds of a steady clock. */
struct condition {
    uint64_t began;       /* when the figure passed the threshold; 0: it has been clear since */
    uint64_t clear_since; /* 0: it is not clear */
    uint64_t calm;        /* how long it must be clear before the next alert; 0: it need not */
    uint32_t streak;      /* alerts since it was last clear for long */
};

/* Takes the figure's value from `now` on, and returns whether an alert is due. */
bool condition_update(struct condition *condition, uint64_t now, uint64_t value,
                      uint64_t threshold);

/* When to call that again if the value stays as it is, or UINT64_MAX. */
uint64_t condition_deadline(const struct condition *condition, uint64_t now);
