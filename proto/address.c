#include "proto/address.h"

#include <errno.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

int address_parse(struct address *address, const char *text)
{
    const size_t length = strlen(text);
    const bool abstract = text[0] == '@';

    if (length == (abstract ? 1 : 0))
        return -EINVAL;
    if (length >= sizeof(address->sockaddr.sun_path))
        return -ENAMETOOLONG;

    address->sockaddr = (struct sockaddr_un){.sun_family = AF_UNIX};
    memcpy(address->sockaddr.sun_path, text, length);
    if (abstract)
        address->sockaddr.sun_path[0] = '\0';
    address->length = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + length + !abstract);
    return 0;
}

int address_listen(const char *text)
{
    struct address address;
    int error = address_parse(&address, text);
    if (error)
        return error;

    const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -errno;
    if (bind(fd, (const struct sockaddr *)&address.sockaddr, address.length) == 0 &&
        listen(fd, SOMAXCONN) == 0)
        return fd;
    error = -errno;
    close(fd);
    return error;
}

const char *address_from_environment(void)
{
    const char *text = secure_getenv("VKMEM_SOCKET");
    return text && *text ? text : NULL;
}

/* A user namespace hides that a listener is root's, but still shows that systemd made it. */
static bool listener_is_trusted(int fd)
{
    struct ucred peer;
    socklen_t size = sizeof(peer);

    if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) < 0)
        return false;
    return peer.uid == 0 || peer.uid == geteuid() || peer.pid == 1;
}

bool address_identity_holds(const struct socket_identity *identity, int fd)
{
    struct stat now;
    return fstat(fd, &now) == 0 && now.st_ino == identity->inode && now.st_dev == identity->device;
}

static int connect_to(const char *text, struct socket_identity *identity)
{
    struct address address;
    int error = address_parse(&address, text);
    if (error)
        return error;

    const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    struct stat made;
    if (fd < 0 || fstat(fd, &made) < 0)
        return -errno;
    if (!S_ISSOCK(made.st_mode))
        return -ENOTSOCK;
    *identity = (struct socket_identity){made.st_dev, made.st_ino};
    if (connect(fd, (const struct sockaddr *)&address.sockaddr, address.length) < 0)
        error = -errno;
    else if (strcmp(text, ADDRESS_DEFAULT_ABSTRACT) == 0 && !listener_is_trusted(fd))
        error = -EPERM;
    else if (!address_identity_holds(identity, fd))
        error = -EBADF;
    else
        return fd;
    /* In the layer, another thread may have closed it, and opened something else in its place. */
    if (address_identity_holds(identity, fd))
        close(fd);
    return error;
}

int address_connect_identified(const char *text, struct socket_identity *identity)
{
    if (text)
        return connect_to(text, identity);

    const int by_path = connect_to(ADDRESS_DEFAULT_PATH, identity);
    if (by_path >= 0 || by_path == -EAGAIN)
        return by_path;
    const int by_name = connect_to(ADDRESS_DEFAULT_ABSTRACT, identity);
    return by_name == -ECONNREFUSED ? by_path : by_name;
}
