/*
 * The one rule for what looks like a leak. It goes by low-water marks, so a spike is no growth.
 *
 * Time is cut into parts of 1 s, and also of 2 s, 4 s and so on, since a slow leak shows only in
 * parts that are long enough to hide the noise. Memory is growing if, in parts of any one length,
 * the lowest value has risen five times in a row by about as much each time, and has neither
 * fallen back nor stood still for long since. Memory that climbs again to where an earlier climb
 * ended, as in a sawtooth, is not growing until it passes that point.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum {
    GROWTH_SCALES = 19, /* the longest parts last for three days */
};

/* What is known from the parts of one length. Sizes are bytes. */
struct growth_scale {
    uint64_t low;     /* of the present part, so far */
    uint64_t top;     /* the low of the part with the climb's last rise */
    uint64_t gain;    /* of the climb */
    uint64_t ceiling; /* the highest top of an earlier climb */
    uint32_t length;  /* of the climb, in parts */
    uint32_t pause;   /* parts since its last rise */
};

/* A zeroed one has been told nothing. */
struct growth {
    bool has_begun;
    int64_t began, age; /* seconds: the first time given, and how much later the last one was */
    uint64_t value;
    struct growth_scale scales[GROWTH_SCALES];
};

/* By how much the low-water mark has risen, and in how long a time. Both are 0 for no growth. */
struct climb {
    uint64_t bytes, seconds;
};

/* Memory has this size from that second on. Seconds are of any clock that does not go back. */
void growth_set(struct growth *growth, int64_t second, uint64_t value);

/* The largest climb that still goes on at that second, and has lasted for `least_seconds`. */
struct climb growth_climb(const struct growth *growth, int64_t second, uint64_t least_seconds);
