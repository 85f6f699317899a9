#include "daemon/server/listener.h"

#include "proto/address.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

static int listener_remove_stale(const char *path)
{
    struct stat file;

    if (lstat(path, &file) < 0)
        return 0;
    if (!S_ISSOCK(file.st_mode))
        return -ENOTSOCK;
    const int probe = address_connect(path);
    if (probe >= 0)
        close(probe);
    if (probe != -ECONNREFUSED)
        return probe >= 0 || probe == -EAGAIN ? -EADDRINUSE : probe;
    return unlink(path) < 0 ? -errno : 0;
}

int listener_open(const char *address)
{
    const int error = address[0] == '@' ? 0 : listener_remove_stale(address);
    if (error)
        return error;

    const mode_t mask = umask(S_IXUSR | S_IXGRP | S_IXOTH);
    const int fd = address_listen(address);
    umask(mask);
    return fd;
}
