/* A vkmemd or a vkmem-scanner for one `run`: it keeps nothing on disk, prints nothing, and cannot
 * outlive us. */
#pragma once

#include <sys/types.h>

/* A zeroed one has not been started. */
struct helper {
    pid_t pid;
    int log;
    char address[32]; /* of a daemon */
    char tail[512];
};

/*
 * Each starts `program`, and returns 0 or a negative errno value. A daemon's address takes
 * connections at once; if it fails to start, they are closed.
 */
int helper_start_daemon(struct helper *helper, const char *program);
int helper_start_scanner(struct helper *helper, const char *program, const struct helper *daemon);

void helper_stop(struct helper *helper);

/* The last line of its log, which may be empty. Valid until the next call. */
const char *helper_last_words(struct helper *helper);
