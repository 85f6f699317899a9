/*
 * Some reads of /proc can wait for good: a command line or the mappings for a process that is stuck
 * on NFS, and a DRM client's fdinfo for a GPU that hangs. No signal but SIGKILL ends the wait. So
 * each such read runs on another thread, which is left behind if it takes too long. Its result is
 * then there for the next try. For a program's main thread only.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    TIMED_READ_SIZE_MAX = 20 * 1024,
    READ_OF_NAMES = -1,
    READ_OF_MAPPINGS = -2,
    READ_OF_MAPPED_DMABUFS = -3,
    READ_OF_BUFINFO = -4,
};

/* Tells one read from the others. */
struct read_id {
    uint32_t pid;
    int32_t what; /* a descriptor, or a READ_OF_ constant */
    uint8_t gpu;  /* that a descriptor leads to; else 0 */
};

/*
 * Runs `task` on a copy of `data`, which must point to nothing, and copies the result back. If an
 * earlier read with that id has finished meanwhile, gives its result instead. Returns false, with
 * `data` unchanged, if there is no result yet.
 */
bool timed_read_run(struct read_id id, void (*task)(void *data), void *data, size_t size);

/* Drops the late results that nobody has asked for since the last call. */
void timed_reads_end_sample(void);

/* Lists the reads that began before `time` on CLOCK_MONOTONIC and still wait. Returns how many. */
size_t timed_reads_list_stuck(uint64_t time, struct read_id *ids, size_t room);
