/*
 * The connection to the daemon. For one thread at a time. Nothing here waits for the daemon.
 *
 * The descriptor lives in someone else's process, which may close it and open another under the
 * same number. So every use is preceded by a check that it is still the same socket. Only
 * a close and an open that both fall between that check and the use go unnoticed.
 */
#pragma once

#include "proto/address.h"

#include <pthread.h>
#include <semaphore.h>
#include <stdint.h>

struct link {
    int fd; /* -1: not connected */
    struct socket_identity identity;
    uint64_t capacity; /* of the socket, in the kernel's own accounting */
    bool watched;
    pthread_t watcher;
    bool has_order;    /* one has come; whoever carries it out clears this */
    bool wants_stacks; /* what the last one said */
};

/* `address` as for address_connect(). Returns 0 or a negative errno value. */
int link_open(struct link *link, const char *address);

/*
 * Connects now, and says nothing, on behalf of the next link_open() to the same address. By then
 * the program may have entered a sandbox in which it can make no socket.
 */
void link_reserve(const char *address);
void link_drop_reserved(void);

/* Has `wake` posted when the daemon hangs up or sends an order, or returns false. One `wake` serves
 * all links. */
bool link_watch(struct link *link, sem_t *wake);

/*
 * Takes in any orders. Returns 1 if there is ample room to send, 0 if only the reserve is left, or
 * a negative errno value if the connection is lost.
 */
int link_probe(struct link *link);

/* Returns how much was sent, which may be nothing, or a negative errno value. */
ssize_t link_send(const struct link *link, const void *bytes, size_t size);

void link_close(struct link *link);

/* In the child of a fork: lets go of the parent's connection without disturbing it. */
void link_abandon(struct link *link);
