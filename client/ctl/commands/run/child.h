/* Runs a command as if we were not there: it gets our descriptors, signal settings and signals. */
#pragma once

#include "client/ctl/commands/run/descendant_monitor.h"

/*
 * A shell that execs us hands us its children, and they are none of the command's. If there are
 * any, this returns only in a new process that has none, for which the old one waits and exits.
 * Returns 0 or a negative errno value.
 */
int child_leave_others_behind(void);

struct following {
    struct descendant_monitor *monitor;
    bool waits; /* for the command's orphans too, or for a signal that asks us to end */
    void (*after_look)(void *context);
    void *context;
};

/*
 * Runs `argv`, found through PATH, to its end, adopting its orphans meanwhile. Returns 0 with the
 * command's status, as from waitpid(), in `*status`; or a negative errno value if it did not start,
 * with an exit code of 126 or 127 there as env(1) has it, or else -1.
 *
 * The signals that it passes on stay blocked, so that a late Ctrl-C does not cut a report short.
 */
int child_run(char *const argv[], const struct following *following, int *status);
