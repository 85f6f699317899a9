#include "layer/sender/link.h"

#include "layer/sender/thread.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    /*
     * Clear of the numbers that a program gets first after closing everything, and of stdio; yet
     * within the kernel's first table of 64, since growing that stalls a process with threads.
     */
    FD_FLOOR = 56,
    /* A socket polls as writable while a quarter full at most. The rest is the reserve. */
    SEND_BUFFER_SIZE = 512 * 1024,
};

static _Atomic(sem_t *) hangup_wake;

static struct {
    struct link link;
    char address[sizeof(struct sockaddr_un)];
    pid_t pid; /* this and the next: whom the daemon takes it for */
    uid_t uid;
} reserved = {.link.fd = -1};

static int link_connect(struct link *link, const char *address)
{
    int fd = address_connect_identified(address, &link->identity);
    if (fd < 0)
        return fd;

    const int moved = fd < FD_FLOOR ? fcntl(fd, F_DUPFD_CLOEXEC, FD_FLOOR) : -1;
    if (moved >= 0) {
        close(fd);
        fd = moved;
    }

    /* The watcher blocks on it; sends ask not to. */
    if (fcntl(fd, F_SETFL, 0) < 0) {
        const int error = -errno;
        close(fd);
        return error;
    }
    /* Only here: Chromium's sandbox kills a process that touches a socket's options. */
    int capacity = INT32_MAX;
    setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &(int){SEND_BUFFER_SIZE}, sizeof(int));
    getsockopt(fd, SOL_SOCKET, SO_SNDBUF, &capacity, &(socklen_t){sizeof(capacity)});
    link->capacity = (uint64_t)capacity;
    link->fd = fd;
    return 0;
}

static bool reserved_serves(const char *address)
{
    return reserved.link.fd >= 0 && strcmp(reserved.address, address ? address : "") == 0 &&
           reserved.pid == getpid() && reserved.uid == geteuid() && link_probe(&reserved.link) > 0;
}

void link_drop_reserved(void)
{
    link_abandon(&reserved.link);
}

void link_reserve(const char *address)
{
    if (reserved_serves(address))
        return;
    link_drop_reserved();
    snprintf(reserved.address, sizeof(reserved.address), "%s", address ? address : "");
    reserved.pid = getpid();
    reserved.uid = geteuid();
    link_connect(&reserved.link, address);
}

int link_open(struct link *link, const char *address)
{
    if (!reserved_serves(address)) {
        link_drop_reserved();
        return link_connect(link, address);
    }
    *link = reserved.link;
    reserved.link.fd = -1;
    return 0;
}

/*
 * A thread of its own, so that the sender can sleep on a semaphore: a second descriptor to wake it
 * by could be closed under it. Unlike poll(), recv() stays with the socket whatever becomes of its
 * number. The daemon never writes to a layer, so this returns only when the connection ends.
 */
static void *watcher_run(void *own_copy)
{
    const struct link link = *(struct link *)own_copy;
    char byte;

    free(own_copy);
    pthread_setname_np(pthread_self(), "vkmem-watcher");
    while (address_identity_holds(&link.identity, link.fd) &&
           recv(link.fd, &byte, 1, MSG_PEEK) < 0 && errno == EINTR)
        continue;
    sem_post(hangup_wake);
    return NULL;
}

bool link_watch(struct link *link, sem_t *wake)
{
    struct link *copy = link->watched || link->fd < 0 ? NULL : malloc(sizeof(*copy));

    if (copy) {
        *copy = *link;
        hangup_wake = wake;
        link->watched = thread_start(&link->watcher, watcher_run, copy) == 0;
        if (!link->watched)
            free(copy);
    }
    return link->watched;
}

int link_probe(const struct link *link)
{
    struct pollfd state = {.fd = link->fd, .events = POLLIN | POLLOUT};

    if (!address_identity_holds(&link->identity, link->fd))
        return -EBADF;
    if (poll(&state, 1, 0) < 0)
        return 0;
    return state.revents & ~POLLOUT ? -ECONNRESET : state.revents != 0;
}

ssize_t link_send(const struct link *link, const void *bytes, size_t size)
{
    if (!address_identity_holds(&link->identity, link->fd))
        return -EBADF;
    const ssize_t sent = send(link->fd, bytes, size, MSG_DONTWAIT | MSG_NOSIGNAL);
    if (sent >= 0)
        return sent;
    return errno == EAGAIN || errno == EINTR || errno == ENOBUFS || errno == ENOMEM ? 0 : -errno;
}

void link_close(struct link *link)
{
    if (link->watched) {
        /* A watcher out of our reach ends when the daemon drops its connection for the next. */
        if (address_identity_holds(&link->identity, link->fd) && shutdown(link->fd, SHUT_RDWR) == 0)
            pthread_join(link->watcher, NULL);
        else
            pthread_detach(link->watcher);
    }
    link_abandon(link);
}

void link_abandon(struct link *link)
{
    if (link->fd >= 0 && address_identity_holds(&link->identity, link->fd))
        close(link->fd);
    *link = (struct link){.fd = -1};
}
