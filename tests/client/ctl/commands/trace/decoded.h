/*
 * Reads a trace through `protoc --decode_raw`, by the field numbers that Perfetto gives them, so
 * that a wrong number in our own .proto cannot go unnoticed.
 */
#pragma once

#include "tests/support/harness.h"

/*
 * Checks the clocks, without which Perfetto would drop packets, and returns JSON in order of time:
 *
 *     {"counters": [{"time", "gpu", "pid", "size"}], "processes": [{"time", "pid", "uid", "name"}],
 *      "spills": [{"track", "size"}], "tracks": [{"id", "name", "parent"}]}
 *
 * A process with a second word in its command line also has "argument". Times are seconds since the
 * epoch. Names must be plain ASCII.
 */
const char *decoded_trace_read(const char *path);

/* Put before a filter. sizes(GPU; PID) gives a counter's values in MiB, without repeats. */
#define TRACE_FUNCTIONS                                                                            \
    "def track($gpu; $pid): .counters | map(select(.gpu == $gpu and .pid == $pid));"               \
    "def sizes($gpu; $pid): reduce (track($gpu; $pid)[].size / MiB) as $size"                      \
    "    ([]; if last == $size then . else . + [$size] end);"                                      \
    "def names($pid): [.processes[] | select(.pid == $pid).name] | unique;"
