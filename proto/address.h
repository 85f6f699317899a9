/* The daemon's socket addresses: a path, or "@name" for an abstract socket. */
#pragma once

#include <stdbool.h>
#include <sys/socket.h>
#include <sys/un.h>

#define ADDRESS_DEFAULT_PATH "/run/vkmem/vkmemd.sock"
#define ADDRESS_DEFAULT_ABSTRACT "@vkmem"

struct address {
    struct sockaddr_un sockaddr;
    socklen_t length;
};

/* Tells a socket from whatever may take its descriptor's number later. */
struct socket_identity {
    dev_t device;
    ino_t inode;
};

/* Returns a listening socket, non-blocking and close-on-exec, or a negative errno value. */
int address_listen(const char *text);

/* Returns 0, -EINVAL if `text` is empty, or -ENAMETOOLONG. */
int address_parse(struct address *address, const char *text);

/* VKMEM_SOCKET, or NULL if that is unset, empty, or not to be trusted in this process. */
const char *address_from_environment(void);

/*
 * Connects to `text`, or with NULL to the first default address that answers. Never waits.
 * Returns a non-blocking, close-on-exec socket or a negative errno value: -EAGAIN if the daemon's
 * queue is full, -EPERM if a stranger holds the default abstract address.
 */
int address_connect_identified(const char *text, struct socket_identity *identity);
bool address_identity_holds(const struct socket_identity *identity, int fd);

static inline int address_connect(const char *text)
{
    return address_connect_identified(text, &(struct socket_identity){0});
}
