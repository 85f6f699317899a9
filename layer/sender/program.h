/* How the process introduces itself to the daemon. For one thread at a time. */
#pragma once

#include "layer/base/dispatch.h"

#include <stddef.h>

/* The next description is of a new process: when the layer is loaded, and after a fork. */
void program_init(void);

/* For a new instance: reads and connects now, while no sandbox forbids it. */
void program_connect_ahead(const struct instance *instance);

/*
 * For the first device: reads the process's name and environment. What a sandbox hides by then
 * stays as it was. Call both on one of the program's own threads.
 */
void program_describe(const struct instance *instance);

/* Whether it runs under `vkmemctl run`. */
bool program_is_measured(void);

/* Tells that command whether the daemon has yet to be sent something that the process did. */
void program_set_unsent(bool unsent);

/*
 * Whether this is the GPU process of Chromium, or of a program built on it, with its sandbox on.
 * A connection that it gives up cannot be made again.
 */
bool program_has_sandbox(void);

/* Whether it has yet to enter that sandbox, which it would refuse to do if we started a thread. */
bool program_awaits_sandbox(void);

/* For link_open(). */
const char *program_daemon_address(void);

/* Writes the Hello frame, of at most 2 KiB, and returns its size. */
size_t program_encode_hello(uint8_t *out);
