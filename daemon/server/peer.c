#include "daemon/server/peer.h"

#include <errno.h>
#include <grp.h>
#include <sys/socket.h>

enum {
    GROUPS_MAX = 1024,
};

uint32_t peer_find_trusted_group(void)
{
    const struct group *group = getgrnam("vkmem");
    return group ? group->gr_gid : PEER_NO_GROUP;
}

static bool peer_has_group(int fd, uint32_t wanted)
{
    gid_t groups[GROUPS_MAX];
    socklen_t size = sizeof(groups);

    if (getsockopt(fd, SOL_SOCKET, SO_PEERGROUPS, groups, &size) < 0)
        return false;
    for (size_t i = 0; i < size / sizeof(groups[0]); i++)
        if (groups[i] == wanted)
            return true;
    return false;
}

int peer_identify(struct peer *peer, int fd, uint32_t trusted_group)
{
    struct ucred credentials;
    socklen_t size = sizeof(credentials);

    if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &credentials, &size) < 0)
        return -errno;
    peer->pid = (uint32_t)credentials.pid;
    peer->uid = credentials.uid;
    peer->sees_all = credentials.uid == 0 ||
                     (trusted_group != PEER_NO_GROUP &&
                      (credentials.gid == trusted_group || peer_has_group(fd, trusted_group)));
    return 0;
}
