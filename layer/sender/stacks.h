/* Sends the daemon each module and stack once on every connection. For one thread at a time. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Makes all of them unsent, for a new connection. */
void stacks_rewind(void);

/* Writes a frame of at most 8 KiB, and returns its size: 0 if none is unsent. Takes no lock. */
size_t stacks_encode(uint8_t *out);
