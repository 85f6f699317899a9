#include "daemon/server/peer.h"

#include "common/text.h"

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
    CONTAINER_ID_LENGTH = 64,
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

uint32_t peer_read_parent(uint32_t pid)
{
    char stat[256];

    /* "PID (NAME) S PARENT ...", where NAME may hold anything. */
    proc_read(pid, "stat", stat, sizeof(stat));
    const char *rest = strrchr(stat, ')');
    return rest && strlen(rest) > strlen(") S ")
               ? (uint32_t)strtoul(rest + strlen(") S "), NULL, 10)
               : 0;
}

static bool has_prefix(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

/*
 * The outermost unit, since what lies below it is of the process's own choosing; but a user's
 * manager stands only for what is in none of its units.
 */
static void cgroup_parse_unit(char *path, char *unit, size_t size)
{
    char *rest;

    for (const char *part = strtok_r(path, "/", &rest); part; part = strtok_r(NULL, "/", &rest)) {
        const char *suffix = strrchr(part, '.');
        if (strspn(part, "0123456789abcdef") == CONTAINER_ID_LENGTH) {
            snprintf(unit, size, "container-%.12s", part);
            return;
        }
        if (has_prefix(part, "lxc.payload.") ||
            (suffix && (strcmp(suffix, ".service") == 0 || strcmp(suffix, ".scope") == 0))) {
            text_clean(unit, size, part);
            if (!has_prefix(part, "user@"))
                return;
        }
    }
}

void peer_parse_unit(char *cgroups, char *unit, size_t size)
{
    char *rest;

    unit[0] = '\0';
    for (char *line = strtok_r(cgroups, "\n", &rest); line && !unit[0];
         line = strtok_r(NULL, "\n", &rest)) {
        char *controllers = strchr(line, ':');
        if (controllers &&
            (has_prefix(controllers, "::") || has_prefix(controllers, ":name=systemd:")))
            cgroup_parse_unit(strchr(controllers + 1, ':') + 1, unit, size);
    }
}

void peer_read_unit(uint32_t pid, char *unit, size_t size)
{
    char cgroups[8192];

    proc_read(pid, "cgroup", cgroups, sizeof(cgroups));
    peer_parse_unit(cgroups, unit, size);
}
