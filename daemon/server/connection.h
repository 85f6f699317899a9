/* One socket: frames in, frames out. What they mean is for its handler to say. */
#pragma once

#include "common/list.h"
#include "daemon/server/peer.h"
#include "daemon/server/user.h"
#include "message.pb-c.h"

#include <uv.h>

struct connection;

/* Serves one kind of peer. The last three functions may be NULL. */
struct handler {
    struct list link;
    Wire__Message__BodyCase body; /* what its peers send after their Hello */
    /* Returns whether the peer is of its kind. It may end the connection. */
    bool (*greet)(struct handler *handler, struct connection *connection, const Wire__Hello *hello);
    /* Returns NULL, or what is wrong with the message. */
    const char *(*take)(struct connection *connection, const Wire__Message *message);
    /* The connection is about to be freed. Called only while its `session` is set. */
    void (*forget)(struct connection *connection);
    /* While this is true, its connections are left unread. */
    bool (*is_full)(struct handler *handler);
    /* Every socket has had its share of this turn of the loop. */
    void (*end_turn)(struct handler *handler);
    /* A peer of unknown kind was turned away, past a limit. */
    void (*on_refusal)(struct handler *handler, const struct peer *peer);
};

/* All the connections, and what they have in common. */
struct connections {
    uv_loop_t *loop;
    struct users *users;
    struct list handlers;
    struct list live, ended;
    struct list readable; /* those that have waited longest come first */
    uint64_t count, accepted, protocol_errors;
    uint64_t turn;           /* of the loop */
    uint64_t behind_in_turn; /* the last one that left something unread */
    uint64_t woke_at;        /* when this turn's events had all happened; 0 before the first */
};

struct connection {
    struct connections *all;
    struct list link; /* on all->live, and then on all->ended */
    struct list readable_link;
    uint64_t serial;
    int fd;
    uv_poll_t poll;
    struct peer peer;
    struct user *user;
    struct handler *handler; /* NULL until its Hello */
    void *session;           /* the handler's own */
    uint64_t hung_up_at;     /* by this time the peer had closed it; 0: not known */
    bool rejected;           /* for a fault in what it sent */
    bool ended;              /* nothing more is read or written; the server is about to free it */

    uint8_t *partial; /* the start of a frame */
    size_t partial_size;
    uint8_t *output;
    size_t output_sent, output_size, output_capacity;
};

/* For the start of each callback for an event. Returns `woke_at`. */
uint64_t connections_note_waking(struct connections *all);

/* Takes over `fd`, even when it fails and returns NULL. */
struct connection *connection_new(struct connections *all, int fd, const struct peer *peer);

/* Reads what has arrived, for as long as its user's share of this turn of the loop lasts. */
void connection_read(struct connection *connection);

/* Likewise for all that are readable. One that gets no share stays ahead of the others. */
void connections_read(struct connections *all);

/* Reads all that is left, and lets no more in. */
void connection_drain(struct connection *connection);

/* Queues a frame. Past the user's limit on unread output, ends the connection instead. */
void connection_queue(struct connection *connection, const uint8_t *frame, size_t size);
void connection_queue_reply(struct connection *connection, const Wire__Reply *reply);

/* Likewise, but takes over a block from malloc() whose frame lies from `start` to `end`. */
void connection_queue_owned(struct connection *connection, uint8_t *bytes, size_t start,
                            size_t end);

/* Sends an error at once. */
void connection_fail(struct connection *connection, uint32_t id, Wire__Status status,
                     const char *error);

/* Starts sending what is queued. */
void connection_flush(struct connection *connection);

/* Safe at any time: the connection stays valid until the end of this turn of the loop. */
void connection_end(struct connection *connection);

/* For the server. */
void connection_free(struct connection *connection);
