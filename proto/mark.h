/*
 * How `vkmemctl run` marks a descendant that clears its environment, and may end before the daemon
 * can look up its parents: in a resource limit that is inherited, and that Linux does not enforce.
 */
#pragma once

#include <stdint.h>
#include <sys/resource.h>

#define MARK_RESOURCE RLIMIT_LOCKS

/* Any user can read a process's limits, so the mark gives away only part of the token. */
static inline uint64_t mark_of_token(uint64_t token)
{
    return UINT64_C(1) << 31 | (token & ((UINT64_C(1) << 30) - 1));
}
