/* How the process introduces itself to the daemon. For one thread at a time. */
#pragma once

#include "layer/base/dispatch.h"

#include <stddef.h>

/* The next description is of a new process: when the layer is loaded, and after a fork. */
void program_init(void);

/* Reads the process's name and environment. Call it on one of the program's own threads. */
void program_describe(const struct instance *instance);

/* For link_open(). */
const char *program_daemon_address(void);

/* Writes the Hello frame, of at most 1 KiB, and returns its size. */
size_t program_encode_hello(uint8_t *out);
