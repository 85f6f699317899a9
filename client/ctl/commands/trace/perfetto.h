/*
 * Writes Perfetto's native trace format to a stream, whose owner checks it for errors. Times are
 * nanoseconds since the Unix epoch. Packets need not be in order of time.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

/* One track. Zero all but `gpu` and `pid` to start it. */
struct perfetto_counter {
    uint32_t gpu;
    uint32_t pid; /* 0: the whole GPU */
    int64_t time; /* of the last value; 0: none yet */
    uint64_t value;
    uint64_t spilled;     /* the last value of the track beside it */
    bool has_spill_track; /* which exists only once something has spilled */
};

/* Must come first. `time` is any time within the trace. */
void perfetto_begin(FILE *out, int64_t time);

struct perfetto_process {
    uint32_t pid, uid;
    const char *name;
    const char *source; /* as in a snapshot */
    bool has_other;
};

/* Its command line in the trace is its name, and a remark if its figures are sampled. */
void perfetto_name_process(FILE *out, int64_t time, struct perfetto_process named);

/* A time that is not after the counter's last is moved just past it, so values keep their order. */
void perfetto_write_counter(FILE *out, struct perfetto_counter *counter, int64_t time,
                            uint64_t value);

/* Likewise, unless the counter has that value already. */
void perfetto_update_counter(FILE *out, struct perfetto_counter *counter, int64_t time,
                             uint64_t value);

/* Sets the track of what has spilled, beside the counter, unless it has that value already. */
void perfetto_update_spilled(FILE *out, struct perfetto_counter *counter, int64_t time,
                             uint64_t spilled);

/* Repeats the last values at `time`, since a viewer draws a track only as far as its last one. */
void perfetto_finish_counter(FILE *out, struct perfetto_counter *counter, int64_t time);
