/*
 * Reading a process's command line or its mappings waits for the lock on its memory. A process that
 * is stuck on NFS or FUSE can hold that for good, and no signal but SIGKILL ends the wait. So each
 * such read runs on a thread of its own, which is left behind if it takes too long.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/*
 * Runs `task` on a copy of `data`, which must point to nothing, and copies the result back.
 * Returns false, with `data` unchanged, if that took too long or an earlier read of the same
 * process is still under way.
 */
bool timed_read_run(uint32_t pid, void (*task)(void *data), void *data, size_t size);
