/* Runs a command as if we were not there: it gets our descriptors, signal settings and signals. */
#pragma once

/*
 * Runs `argv`, found through PATH, to its end, adopting its orphans meanwhile. Returns 0 with its
 * exit status, or 128 + its signal, in `*status`; or a negative errno value if it did not start,
 * with 126 or 127 there as env(1) has it, or else -1.
 *
 * The signals that it passes on stay blocked, so that a late Ctrl-C does not cut a report short.
 */
int child_run(char *const argv[], int *status);
