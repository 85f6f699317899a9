/* A process that is about to get a signal, held by a pidfd so that no other can take its place. */
#pragma once

#include "client/lib/connection.h"

struct target {
    int fd; /* -1: none */
    uint32_t pid;
};

/*
 * Takes hold of the process that a live snapshot described. Returns 0, -ESRCH if it has ended,
 * -EXDEV if the daemon's pids are not ours, or another negative errno value.
 */
int target_open(struct target *target, struct connection *connection, const Wire__Process *process);

/* Returns 0, -ESRCH if it has ended since, or -EPERM. */
int target_signal(const struct target *target, int signal);

void target_close(struct target *target);
