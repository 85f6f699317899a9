/* A vkmemd for one `run`: it keeps nothing on disk, prints nothing, and cannot outlive us. */
#pragma once

#include <stdint.h>

struct private_daemon;

/*
 * Starts `program`. Its address takes connections at once; if it fails to start, they are closed.
 * Returns 0 or a negative errno value.
 */
int private_daemon_new(struct private_daemon **out, const char *program);

/* Ends it. Takes NULL. */
void private_daemon_free(struct private_daemon *daemon);

/* 0 for NULL. */
uint32_t private_daemon_pid(const struct private_daemon *daemon);

const char *private_daemon_address(const struct private_daemon *daemon);

/* The last line of its log, which may be empty. Valid until the next call. */
const char *private_daemon_last_words(struct private_daemon *daemon);
