/* One socket, of a layer or a client: frames in, frames out. */
#pragma once

#include "daemon/server/peer.h"
#include "daemon/server/user.h"
#include "query.pb-c.h"

#include <uv.h>

struct connection {
    struct daemon *daemon;
    struct list link; /* on server.connections, and once ended on server.ended */
    uint64_t serial;
    int fd;
    uv_poll_t poll;
    struct peer peer;
    struct user *user;
    bool greeted;
    bool ended; /* nothing more is read or written; the server is about to free it */

    uint8_t *partial; /* the start of a frame */
    size_t partial_size;
    uint8_t *output;
    size_t output_sent, output_size, output_capacity;

    struct program *program; /* of a layer */

    /* Of a client. */
    Wire__Request *request; /* owned, until it is answered */
    struct list query_link;
    uint64_t asked_at;
    struct subscription *subscription;
    struct watch *watch;
};

/* Takes over `fd`, even when it fails and returns NULL. */
struct connection *connection_new(struct daemon *daemon, int fd, const struct peer *peer);

/* Reads what has arrived, for as long as its user's share of this turn of the loop lasts. */
void connection_read(struct connection *connection);

/* Reads all that is left, and lets no more in. */
void connection_drain(struct connection *connection);

/* Queues a frame. Past the user's limit on unread output, ends the connection instead. */
void connection_queue(struct connection *connection, const uint8_t *frame, size_t size);
void connection_queue_reply(struct connection *connection, const Wire__Reply *reply);

/* Starts sending what is queued. */
void connection_flush(struct connection *connection);

/* Safe at any time: the connection stays valid until the end of this turn of the loop. */
void connection_end(struct connection *connection);

/* For the server, once the connection has no program. */
void connection_free(struct connection *connection);
