/* Ways to measure a running daemon from outside. */
#pragma once

#include "tests/support/harness.h"

/* Its CPU time so far, on all threads, once it has nothing left to do. */
uint64_t daemon_cpu_at_rest(const struct process *daemon);

double daemon_resident_mib(struct process *daemon);

/* A process that finds the longest that the daemon's loop keeps another client waiting. */
struct turn_meter {
    pid_t pid;
    _Atomic bool is_stopping;
    _Atomic uint64_t longest;
};

struct turn_meter *turn_meter_start(void);

/* Frees it, and returns that time in milliseconds. */
double turn_meter_stop(struct turn_meter *meter);

/* The same, during one run of a command. */
double command_hold_ms(const char *const argv[]);
