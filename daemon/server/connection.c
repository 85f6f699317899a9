#include "daemon/server/connection.h"

#include "daemon/base/log.h"
#include "proto/frame.h"
#include "proto/unpack.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    READ_SIZE = 16 * 1024, /* of the shortest changes, that is some milliseconds of work */
    USER_READ_SHARE_MS = 4,
    USER_UNSENT_MAX = 128 * 1024 * 1024,
};

static void connection_on_poll(uv_poll_t *poll, int status, int events);

static void connection_update_poll(struct connection *connection)
{
    const int events = UV_READABLE | UV_DISCONNECT | (connection->output_size ? UV_WRITABLE : 0);
    uv_poll_start(&connection->poll, events, connection_on_poll);
}

uint64_t connections_note_waking(struct connections *all)
{
    return all->woke_at = all->woke_at ?: clock_ns(CLOCK_MONOTONIC);
}

struct connection *connection_new(struct connections *all, int fd, const struct peer *peer)
{
    struct user *user = users_obtain(all->users, peer->uid);
    struct connection *connection = user ? calloc(1, sizeof(*connection)) : NULL;
    if (!connection || uv_poll_init(all->loop, &connection->poll, fd) < 0) {
        free(connection);
        close(fd);
        return NULL;
    }

    connection->all = all;
    connection->serial = all->accepted++;
    connection->fd = fd;
    connection->peer = *peer;
    connection->user = user;
    list_append(&all->live, &connection->link);
    list_init(&connection->readable_link);
    all->count++;
    user->descriptors++;
    connection_update_poll(connection);
    return connection;
}

void connection_end(struct connection *connection)
{
    if (connection->ended)
        return;
    connection->ended = true;
    list_remove(&connection->link);
    list_append(&connection->all->ended, &connection->link);
    /* This also wakes the loop, should it be about to sleep. */
    shutdown(connection->fd, SHUT_RDWR);
}

static void connection_on_closed(uv_handle_t *handle)
{
    free(container_of(handle, struct connection, poll));
}

static void connection_drop_output(struct connection *connection)
{
    connection->user->unsent -= connection->output_capacity;
    free(connection->output);
    connection->output = NULL;
    connection->output_sent = connection->output_size = connection->output_capacity = 0;
}

void connection_free(struct connection *connection)
{
    if (connection->session)
        connection->handler->forget(connection);
    connection_drop_output(connection);
    free(connection->partial);
    list_remove(&connection->link);
    list_remove(&connection->readable_link);
    connection->all->count--;
    connection->user->descriptors--;
    uv_close((uv_handle_t *)&connection->poll, connection_on_closed);
    close(connection->fd);
}

/* Room for `size` more bytes of output; or NULL, with the connection ended. */
static uint8_t *connection_reserve(struct connection *connection, size_t size)
{
    if (connection->ended)
        return NULL;
    if (connection->output_sent && size > connection->output_capacity - connection->output_size) {
        connection->output_size -= connection->output_sent;
        // NOLINTNEXTLINE(clang-analyzer-core.NonNullParamChecker): some of it has been sent
        memmove(connection->output, connection->output + connection->output_sent,
                connection->output_size);
        connection->output_sent = 0;
    }
    if (size > connection->output_capacity - connection->output_size) {
        const size_t growth = size + connection->output_capacity / 2;
        uint8_t *output = connection->user->unsent + growth <= USER_UNSENT_MAX
                              ? realloc(connection->output, connection->output_capacity + growth)
                              : NULL;
        if (!output) {
            log_limited("closed a connection of uid %" PRIu32 ": too many unread replies",
                        connection->peer.uid);
            connection->all->users->refusals++;
            connection_end(connection);
            return NULL;
        }
        connection->output = output;
        connection->output_capacity += growth;
        connection->user->unsent += growth;
    }
    connection->output_size += size;
    return connection->output + connection->output_size - size;
}

void connection_queue(struct connection *connection, const uint8_t *frame, size_t size)
{
    uint8_t *out = connection_reserve(connection, size);
    if (out)
        memcpy(out, frame, size);
}

void connection_queue_owned(struct connection *connection, uint8_t *bytes, size_t start, size_t end)
{
    if (connection->ended || connection->output ||
        connection->user->unsent + end > USER_UNSENT_MAX) {
        connection_queue(connection, bytes + start, end - start);
        free(bytes);
        return;
    }
    connection->output = bytes;
    connection->output_sent = start;
    connection->output_size = connection->output_capacity = end;
    connection->user->unsent += end;
}

void connection_queue_reply(struct connection *connection, const Wire__Reply *reply)
{
    uint8_t *out = connection_reserve(connection, frame_size(&reply->base));
    if (out)
        frame_pack(&reply->base, out);
}

void connection_flush(struct connection *connection)
{
    if (connection->ended || !connection->output_size)
        return;
    const ssize_t sent =
        send(connection->fd, connection->output + connection->output_sent,
             connection->output_size - connection->output_sent, MSG_DONTWAIT | MSG_NOSIGNAL);
    if (sent < 0 && errno != EAGAIN && errno != EINTR) {
        connection_end(connection);
        return;
    }
    connection->output_sent += sent > 0 ? (size_t)sent : 0;
    if (connection->output_sent == connection->output_size)
        connection_drop_output(connection);
    connection_update_poll(connection);
}

void connection_fail(struct connection *connection, uint32_t id, Wire__Status status,
                     const char *error)
{
    Wire__Reply reply = WIRE__REPLY__INIT;

    reply.id = id;
    reply.status = status;
    reply.error = (char *)error;
    connection_queue_reply(connection, &reply);
    connection_flush(connection);
}

static void connection_reject(struct connection *connection, const char *fault)
{
    log_limited("closed the connection of pid %" PRIu32 " (uid %" PRIu32 "): %s",
                connection->peer.pid, connection->peer.uid, fault);
    connection->all->protocol_errors++;
    connection->rejected = true;
    connection_end(connection);
}

/* These return NULL, or what is wrong. */

static const char *connection_greet(struct connection *connection, const Wire__Hello *hello)
{
    static char fault[128];

    if (hello->version == 0 || hello->version > PROTOCOL_VERSION) {
        snprintf(fault, sizeof(fault),
                 "unknown protocol version %" PRIu32 "; this vkmemd speaks up to %d",
                 hello->version, PROTOCOL_VERSION);
        if (!hello->program)
            connection_fail(connection, 0, WIRE__STATUS__STATUS_UNSUPPORTED, fault);
        return fault;
    }
    list_for_each (struct handler, handler, &connection->all->handlers, link) {
        connection->handler = handler;
        if (handler->greet(handler, connection, hello))
            return NULL;
    }
    return "a Hello of an unknown kind";
}

static const char *connection_take_frame(struct connection *connection, struct arena *arena,
                                         const uint8_t *frame, size_t size)
{
    const Wire__Message *message =
        message_unpack(arena, frame + FRAME_HEADER_SIZE, size - FRAME_HEADER_SIZE);
    if (!message)
        return "a malformed frame";

    if (!connection->handler)
        return message->body_case == WIRE__MESSAGE__BODY_HELLO
                   ? connection_greet(connection, message->hello)
                   : "its first message is not a Hello";
    if (message->body_case != connection->handler->body)
        return "an unexpected message";
    return connection->handler->take(connection, message);
}

/* Handles the whole frames in `bytes`, and keeps the rest for later. */
static const char *connection_take_bytes(struct connection *connection, const uint8_t *bytes,
                                         size_t available)
{
    struct arena arena = {0};
    const char *fault = NULL;
    ssize_t size = 0;

    while (!fault && !connection->ended &&
           (size = frame_measure(bytes, available, FRAME_MESSAGE_MAX)) > 0) {
        fault = connection_take_frame(connection, &arena, bytes, (size_t)size);
        arena_reset(&arena);
        bytes += size;
        available -= (size_t)size;
    }
    arena_clear(&arena);
    if (size < 0)
        return "a frame larger than the limit of 32 KiB";
    if (fault || connection->ended)
        return fault;

    free(connection->partial);
    connection->partial = available ? malloc(available) : NULL;
    connection->partial_size = connection->partial ? available : 0;
    if (connection->partial)
        memcpy(connection->partial, bytes, available);
    return available && !connection->partial ? "the daemon is out of memory" : NULL;
}

/* Returns whether there may be more to read. */
static bool connection_read_once(struct connection *connection)
{
    /* On the stack: a Hello has an older connection read from inside this one's turn. */
    uint8_t buffer[FRAME_HEADER_SIZE + FRAME_MESSAGE_MAX + READ_SIZE];
    const size_t kept = connection->partial_size;

    if (connection->ended)
        return false;
    const ssize_t got = recv(connection->fd, buffer + kept, READ_SIZE, MSG_DONTWAIT);
    if (got < 0 && (errno == EAGAIN || errno == EINTR))
        return false;

    const char *fault = kept ? "it ended in the middle of a frame" : NULL;
    if (got > 0) {
        if (kept)
            memcpy(buffer, connection->partial, kept);
        fault = connection_take_bytes(connection, buffer, kept + (size_t)got);
    }
    if (fault)
        connection_reject(connection, fault);
    else if (got <= 0)
        connection_end(connection);
    return !connection->ended;
}

/* If not, what is left stays readable, and comes up again in the next turn. */
static bool connection_may_be_read(const struct connection *connection)
{
    struct connections *all = connection->all;
    struct handler *handler = connection->handler;
    struct user *user = connection->user;

    if (user->turn != all->turn) {
        user->turn = all->turn;
        user->read_ns = 0;
    }
    if (user->read_ns <= USER_READ_SHARE_MS * NS_PER_MS &&
        !(handler && handler->is_full && handler->is_full(handler)))
        return true;
    all->behind_in_turn = user->behind_in_turn = all->turn;
    return false;
}

void connection_read(struct connection *connection)
{
    uint64_t last = clock_ns(CLOCK_MONOTONIC);

    for (bool more = true; more && connection_may_be_read(connection);) {
        list_remove(&connection->readable_link);
        more = connection_read_once(connection);
        const uint64_t now = clock_ns(CLOCK_MONOTONIC);
        connection->user->read_ns += now - last;
        last = now;
    }
}

void connections_read(struct connections *all)
{
    /* Reading one may take another off the list, so this goes round it by rotating it. */
    for (size_t left = list_length(&all->readable); left && !list_is_empty(&all->readable);
         left--) {
        struct list *link = list_shift(&all->readable);
        list_append(&all->readable, link);
        connection_read(container_of(link, struct connection, readable_link));
    }
}

void connection_drain(struct connection *connection)
{
    shutdown(connection->fd, SHUT_RD);
    while (connection_read_once(connection))
        continue;
}

static void connection_on_poll(uv_poll_t *poll, int status, int events)
{
    struct connection *connection = container_of(poll, struct connection, poll);
    const uint64_t woke_at = connections_note_waking(connection->all);

    if ((events & UV_DISCONNECT) && !connection->hung_up_at)
        connection->hung_up_at = woke_at;
    if (status < 0) {
        /* libuv has stopped watching it. */
        connection_drain(connection);
        connection_end(connection);
        return;
    }
    if (events & UV_WRITABLE)
        connection_flush(connection);
    if ((events & UV_READABLE) && !list_is_linked(&connection->readable_link))
        list_append(&connection->all->readable, &connection->readable_link);
}
