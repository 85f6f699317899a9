#include "layer/sender/link.h"

#include "common/util.h"
#include "layer/sender/thread.h"
#include "proto/frame.h"
#include "query.pb-c.h"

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
    ORDERS_SIZE_MAX = 1024,
    ORDER_PAUSE_MS = 5,
};

static _Atomic(sem_t *) watcher_wake;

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
 * number. It returns only when an order comes, which is left for link_probe(), or at the end.
 */
static void *watcher_run(void *own_copy)
{
    const struct link link = *(struct link *)own_copy;
    char byte;

    free(own_copy);
    pthread_setname_np(pthread_self(), "vkmem-watcher");
    while (address_identity_holds(&link.identity, link.fd)) {
        const ssize_t got = recv(link.fd, &byte, 1, MSG_PEEK);
        if (got == 0 || (got < 0 && errno != EINTR))
            break;
        if (got < 0)
            continue;
        /* What was sent stays readable after the end, which only a hang-up then shows. */
        sem_post(watcher_wake);
        if (poll(&(struct pollfd){.fd = link.fd}, 1, ORDER_PAUSE_MS) > 0)
            break;
    }
    sem_post(watcher_wake);
    return NULL;
}

bool link_watch(struct link *link, sem_t *wake)
{
    struct link *copy = link->watched || link->fd < 0 ? NULL : malloc(sizeof(*copy));

    if (copy) {
        *copy = *link;
        watcher_wake = wake;
        link->watched = thread_start(&link->watcher, watcher_run, copy) == 0;
        if (!link->watched)
            free(copy);
    }
    return link->watched;
}

/* Returns whether the frame is an order. */
static bool link_take_order(struct link *link, const uint8_t *frame, size_t size)
{
    Wire__Reply *reply =
        wire__reply__unpack(NULL, size - FRAME_HEADER_SIZE, frame + FRAME_HEADER_SIZE);
    const bool is_order = reply && reply->layer_order;

    if (is_order) {
        link->has_order = true;
        link->wants_stacks = reply->layer_order->stacks;
    }
    if (reply)
        wire__reply__free_unpacked(reply, NULL);
    return is_order;
}

/* Orders are tiny, so each arrives whole. Returns false if something else has come: a refusal. */
static bool link_take_orders(struct link *link)
{
    uint8_t bytes[ORDERS_SIZE_MAX];
    const ssize_t got = recv(link->fd, bytes, sizeof(bytes), MSG_DONTWAIT | MSG_PEEK);
    ssize_t taken = 0;

    while (taken < got) {
        const ssize_t size = frame_measure(bytes + taken, (size_t)(got - taken), sizeof(bytes));
        if (size <= 0 || !link_take_order(link, bytes + taken, (size_t)size))
            break;
        taken += size;
    }
    return taken > 0 && recv(link->fd, bytes, (size_t)taken, MSG_DONTWAIT) == taken;
}

int link_probe(struct link *link)
{
    struct pollfd state = {.fd = link->fd, .events = POLLIN | POLLOUT};

    if (!address_identity_holds(&link->identity, link->fd))
        return -EBADF;
    if (poll(&state, 1, 0) < 0)
        return 0;
    if ((state.revents & ~(POLLIN | POLLOUT)) ||
        ((state.revents & POLLIN) && !link_take_orders(link)))
        return -ECONNRESET;
    return (state.revents & POLLOUT) != 0;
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
