/*
 * The formats of `vkmemctl android`. Each prints text or JSON and returns the exit status. The
 * snapshot's processes are in order of pid; `pid` is the operand as a pid, and may not have been
 * given.
 */
#pragma once

#include "client/ctl/input/command.h"

typedef int android_format(const struct invocation *invocation, const Wire__Snapshot *snapshot,
                           const struct value *pid);

android_format gpumem_print, dmabuf_print, memtrack_print;

/* How many processes have memory that only the scanner sees: of all, or of those with `pid`. */
static inline uint64_t android_count_sampled(const Wire__Snapshot *snapshot, uint64_t pid)
{
    uint64_t count = 0;

    for (size_t i = 0; i < snapshot->n_processes; i++) {
        const Wire__Bytes *other = snapshot->processes[i]->usage->other;
        count += (!pid || snapshot->processes[i]->pid == pid) && other && other->value;
    }
    return count;
}
