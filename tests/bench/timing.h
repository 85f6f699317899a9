/* The time that a whole command takes, in nanoseconds. */
#pragma once

#include "tests/support/harness.h"

/* By the clock, with its output going to a file. It must succeed. */
uint64_t command_time(const char *const argv[]);

/* The same, but it may fail, and is left in `*command`. */
uint64_t command_time_of(const char *const argv[], struct process **command);

/* Its CPU time and that of its descendants, on the current driver. It must succeed. */
uint64_t command_cpu_time(const char *const argv[]);
