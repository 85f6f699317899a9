/* Ways to measure a running daemon from outside. */
#pragma once

#include "tests/support/harness.h"

extern bool quick; /* only show that the benchmark runs */

/* Its CPU time so far, on all threads, once it has nothing left to do. */
uint64_t daemon_cpu_at_rest(const struct process *daemon);

double daemon_resident_mib(struct process *daemon);

/* One run of a whole vkmemctl command, with its output going to a file. */
uint64_t command_time(const char *const argv[]);

/* The longest that the daemon's loop kept another client waiting, during one run of a command. */
uint64_t command_hold(const char *const argv[]);
