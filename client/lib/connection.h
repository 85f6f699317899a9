/*
 * A client's connection to the daemon: requests with a timeout, and pushed events.
 *
 * Nothing here prints, exits or raises SIGPIPE. One thread at a time may use a connection.
 * Functions return 0 or a negative errno value, and connection_error() then says it in words.
 */
#pragma once

#include "message.pb-c.h"

enum {
    CONNECTION_TIMEOUT_MS = 5000
};

struct connection;

/* The event is borrowed for the call, which must not use the connection. */
typedef void connection_event_handler(const Wire__Event *event, void *data);

/* Does not connect yet. A NULL `address` means VKMEM_SOCKET, or else the default addresses. */
struct connection *connection_new(const char *address);
/* Another one, with the same address and timeout. */
struct connection *connection_new_like(const struct connection *model);
void connection_free(struct connection *connection);

/* Bounds each later connection_open() and connection_ask(). */
void connection_set_timeout(struct connection *connection, int timeout_ms);

/* Has errors give times in the local zone, and not in UTC. */
void connection_use_local_time(struct connection *connection);

/*
 * Lets the answer to the next request leave out what happened after this process started. The
 * daemon then need not wait for the latest changes. For a process that has had only one thread.
 */
void connection_backdate(struct connection *connection);

/* Says who gets the events of a subscription, in connection_ask() and connection_dispatch(). */
void connection_set_event_handler(struct connection *connection, connection_event_handler *handler,
                                  void *data);

/* Connects, unless it is connected. With no daemon: -ECONNREFUSED. */
int connection_open(struct connection *connection);

/* Ends any subscription or measurement. The connection may be opened again. */
void connection_close(struct connection *connection);

/* To poll for reading; -1 while closed. */
int connection_fd(const struct connection *connection);

/*
 * Opens the connection if need be, sends a request with that body, such as a SnapshotRequest, and
 * waits for its answer.
 *
 * On success `*reply` has the body that the request calls for, and the caller frees it with
 * connection_reply_free(); with a NULL `reply` it is dropped. On failure `*reply` is NULL.
 * The daemon's refusals leave the connection open: -ESRCH (not found), -EACCES, -EOPNOTSUPP,
 * -EBUSY, -EIO. Any other failure closes it: -ETIMEDOUT, -ECONNRESET, -EPROTO and the like.
 */
int connection_ask(struct connection *connection, ProtobufCMessage *body, Wire__Reply **reply);

/* The same with a whole request, which it numbers. */
int connection_request(struct connection *connection, Wire__Request *request, Wire__Reply **reply);
void connection_reply_free(Wire__Reply *reply);

static inline void connection_reply_free_at(Wire__Reply **reply)
{
    connection_reply_free(*reply);
}

/* Declares a reply that is freed when it goes out of scope. */
// NOLINTBEGIN(bugprone-macro-parentheses): the argument is a name
#define SCOPED_REPLY(name)                                                                         \
    __attribute__((cleanup(connection_reply_free_at))) Wire__Reply *name = NULL
// NOLINTEND(bugprone-macro-parentheses)

/*
 * Reads once, without waiting, and hands the events that are complete to the handler. None stay
 * behind in a buffer, so polling the descriptor misses nothing. A failure closes the connection.
 */
int connection_dispatch(struct connection *connection);

/* The cause and remedy of the last failure, as one line of clean text. */
const char *connection_error(const struct connection *connection);

/* The address or addresses that it tries, for people to read. */
const char *connection_address(const struct connection *connection);
