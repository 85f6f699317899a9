/* The time that a whole command takes, in nanoseconds. It must succeed. */
#pragma once

#include "tests/support/harness.h"

/* By the clock, with its output going to a file. `*command` is then the process, unless NULL. */
uint64_t command_time_of(const char *const argv[], struct process **command);

static inline uint64_t command_time(const char *const argv[])
{
    return command_time_of(argv, NULL);
}

/* Its CPU time and that of its descendants, on the current driver. */
uint64_t command_cpu_time(const char *const argv[]);
