/* A vkmemd for one `run`: it keeps nothing on disk, prints nothing, and cannot outlive us. */
#pragma once

#include <sys/types.h>

/* A zeroed one has not been started. */
struct private_daemon {
    pid_t pid;
    int log;
    char address[32];
    char tail[512];
};

/*
 * Starts `program`. Its address takes connections at once; if it fails to start, they are closed.
 * Returns 0 or a negative errno value.
 */
int private_daemon_start(struct private_daemon *daemon, const char *program);
void private_daemon_stop(struct private_daemon *daemon);

/* The last line of its log, which may be empty. Valid until the next call. */
const char *private_daemon_last_words(struct private_daemon *daemon);
