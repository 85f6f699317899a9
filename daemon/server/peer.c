#include "daemon/server/peer.h"

#include "common/util.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    GROUPS_MAX = 1024,
    STAT_PARENT = 4,
    STAT_START_TICKS = 22,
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

/* "" if it cannot be read. */
static void proc_read(uint32_t pid, const char *file, char *text, size_t size)
{
    char path[64];

    snprintf(path, sizeof(path), "/proc/%" PRIu32 "/%s", pid, file);
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    const ssize_t length = fd < 0 ? 0 : read(fd, text, size - 1);
    text[length > 0 ? length : 0] = '\0';
    if (fd >= 0)
        close(fd);
}

/* A number from /proc/PID/stat: "PID (NAME) STATE PARENT ...", where NAME may hold anything. */
static uint64_t proc_read_stat(uint32_t pid, uint32_t field)
{
    char stat[1024];

    proc_read(pid, "stat", stat, sizeof(stat));
    const char *rest = strrchr(stat, ')');
    for (uint32_t passed = 2; rest && passed < field; passed++)
        rest = strchr(rest + 1, ' ');
    return rest ? strtoull(rest, NULL, 10) : 0;
}

uint32_t peer_read_parent(uint32_t pid)
{
    return (uint32_t)proc_read_stat(pid, STAT_PARENT);
}

uint64_t peer_read_start_ticks(uint32_t pid)
{
    return proc_read_stat(pid, STAT_START_TICKS);
}

int64_t peer_read_clock_offset(uint32_t pid)
{
    char offsets[256];
    char *nanoseconds;

    /* "monotonic SECONDS NANOSECONDS" comes first. */
    proc_read(pid, "timens_offsets", offsets, sizeof(offsets));
    const int64_t seconds = strtoll(offsets + strcspn(offsets, " "), &nanoseconds, 10);
    return (int64_t)((uint64_t)seconds * NS_PER_S + strtoull(nanoseconds, NULL, 10));
}
