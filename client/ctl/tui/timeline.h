/* The data behind one graph: the highest use in each of a row of equal intervals. */
#pragma once

#include "query.pb-c.h"

#include <stdbool.h>

enum {
    TIMELINE_CELLS = 512
};

struct timeline_cell {
    bool known; /* false: nothing was recorded */
    bool failed, alerted;
    bool unscanned; /* only Vulkan was counted, for some of it */
    uint64_t peak;
};

/* Times are nanoseconds since the epoch. Intervals begin at multiples of `step`. */
struct timeline {
    int64_t step;
    int64_t last;                               /* the latest interval, as time / step */
    struct timeline_cell cells[TIMELINE_CELLS]; /* the latest first */
};

/* Makes it end at `end`. It keeps what it knows, unless the step changes or it moves back. */
void timeline_move(struct timeline *timeline, int64_t step, int64_t end);

/* Notes that at least `used` bytes were in use from `since` to `until`, both included. */
void timeline_record(struct timeline *timeline, int64_t since, int64_t until, uint64_t used);

/* Likewise, for the intervals of which nothing is known. */
void timeline_fill(struct timeline *timeline, int64_t since, int64_t until, uint64_t used);

void timeline_mark_failure(struct timeline *timeline, int64_t time);
void timeline_mark_alert(struct timeline *timeline, int64_t time); /* of any other kind */
bool timeline_has_failure(const struct timeline *timeline, int64_t since, int64_t until);

void timeline_add_history(struct timeline *timeline, const Wire__History *history);
