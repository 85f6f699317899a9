/* Who is at the other end of a socket, as the kernel tells it. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define PEER_NO_GROUP UINT32_MAX

struct peer {
    uint32_t pid; /* in the daemon's namespace; 0 if it has none there */
    uint32_t uid;
    bool sees_all; /* root, or in the vkmem group */
};

/* The id of the vkmem group, or PEER_NO_GROUP. */
uint32_t peer_find_trusted_group(void);

int peer_identify(struct peer *peer, int fd, uint32_t trusted_group);

static inline bool peer_may_see(const struct peer *peer, uint32_t uid)
{
    return peer->sees_all || peer->uid == uid;
}

/* 0 if it has none, or is gone. */
uint32_t peer_read_parent(uint32_t pid);

/* When it started, in ticks since the boot; 0 if it is gone. */
uint64_t peer_read_start_ticks(uint32_t pid);

/* What its time namespace adds to CLOCK_MONOTONIC; 0 if it is gone. */
int64_t peer_read_clock_offset(uint32_t pid);
