/* Who is at the other end of a socket, as the kernel tells it. */
#pragma once

#include <stdbool.h>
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
