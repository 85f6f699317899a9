/* Lists every dma-buf from debugfs, for kernels that have no BPF iterator for them. */
#pragma once

#include "daemon/scanner/sources/buffer.h"

/* Adds the buffers of that file's text to `list`. */
void bufinfo_parse(const char *text, struct buffers *list);

/* False if there is no such file, or it may not be read. If it is late, `list` has overflowed. */
bool bufinfo_read(struct buffers *list);
