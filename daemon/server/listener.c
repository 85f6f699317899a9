#include "daemon/server/listener.h"

#include "proto/address.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    BACKLOG = 4096
};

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
    struct address parsed;
    int error = address_parse(&parsed, address);
    if (!error && address[0] != '@')
        error = listener_remove_stale(address);
    if (error)
        return error;

    const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -errno;
    const mode_t mask = umask(S_IXUSR | S_IXGRP | S_IXOTH);
    if (bind(fd, (const struct sockaddr *)&parsed.sockaddr, parsed.length) < 0 ||
        listen(fd, BACKLOG) < 0)
        error = -errno;
    umask(mask);
    if (!error)
        return fd;
    close(fd);
    return error;
}

void listener_unlink(const char *address)
{
    if (address[0] != '@')
        unlink(address);
}
