#include "daemon/server/server.h"

#include "daemon/base/log.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

enum {
    ACCEPTS_PER_TURN = 64,
    ACCEPT_PAUSE_MS = 100,
};

static void server_on_listener(uv_poll_t *poll, int status, int events);

static void server_on_pause_end(uv_timer_t *timer)
{
    struct server *server = container_of(timer, struct server, accept_pause);
    for (size_t i = 0; i < server->listener_count; i++)
        uv_poll_start(&server->listeners[i], UV_READABLE, server_on_listener);
}

/* A connection that cannot be accepted stays readable, so the loop would spin on it. */
static void server_pause(struct server *server, int error)
{
    log_limited("cannot accept connections for now: %s", strerror(error));
    server->connections.behind_in_turn = server->connections.turn;
    for (size_t i = 0; i < server->listener_count; i++)
        uv_poll_stop(&server->listeners[i]);
    uv_timer_start(&server->accept_pause, server_on_pause_end, ACCEPT_PAUSE_MS, 0);
}

static void server_admit(struct server *server, int fd)
{
    struct peer peer;

    if (peer_identify(&peer, fd, server->trusted_group) < 0) {
        close(fd);
        return;
    }
    struct connection *connection = connection_new(&server->connections, fd, &peer);
    if (!connection)
        return;
    if (connection->user->descriptors < server->connections.users->descriptors_max) {
        connection_read(connection);
        return;
    }
    user_refuse(server->connections.users, connection->user, "connections");
    list_for_each (struct handler, handler, &server->connections.handlers, link)
        if (handler->on_refusal)
            handler->on_refusal(handler, &peer);
    connection_fail(connection, 0, WIRE__STATUS__STATUS_BUSY,
                    "this user has too many connections to vkmemd; end some of its programs");
    connection_free(connection);
}

/* Returns whether more may be waiting. */
static bool server_accept(struct server *server, const uv_poll_t *listener)
{
    int listening = -1;

    uv_fileno((const uv_handle_t *)listener, &listening);
    for (uint32_t i = 0; i < ACCEPTS_PER_TURN; i++) {
        const int fd = accept4(listening, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd >= 0) {
            server_admit(server, fd);
        } else if (errno != ECONNABORTED && errno != EINTR) {
            if (errno != EAGAIN)
                server_pause(server, errno);
            return false;
        }
    }
    return true;
}

static void server_on_listener(uv_poll_t *poll, int status, int events)
{
    struct server *server = poll->data;

    (void)events;
    connections_note_waking(&server->connections);
    if (status < 0)
        server_pause(server, -status);
    else if (server_accept(server, poll))
        server->connections.behind_in_turn = server->connections.turn;
}

int server_listen(struct server *server, int fd)
{
    if (server->listener_count == SERVER_LISTENERS_MAX)
        return -E2BIG;

    uv_poll_t *listener = &server->listeners[server->listener_count];
    const int error = uv_poll_init(server->connections.loop, listener, fd);
    if (error)
        return error;
    server->listener_count++;
    listener->data = server;
    return uv_poll_start(listener, UV_READABLE, server_on_listener);
}

static void server_on_turn_start(uv_prepare_t *handle)
{
    struct server *server = container_of(handle, struct server, turn_start);

    server->connections.turn++;
    server->connections.woke_at = 0;
    if (uv_is_active((uv_handle_t *)&server->accept_pause))
        server->connections.behind_in_turn = server->connections.turn;
    server->turn_began = clock_ns(CLOCK_MONOTONIC);
}

static void server_reap(struct server *server)
{
    struct list *ended = &server->connections.ended;
    while (!list_is_empty(ended))
        connection_free(container_of(list_shift(ended), struct connection, link));
}

static void server_on_turn_end(uv_check_t *handle)
{
    struct server *server = container_of(handle, struct server, turn_end);

    connections_read(&server->connections);
    server_reap(server);
    list_for_each (struct handler, handler, &server->connections.handlers, link)
        if (handler->end_turn)
            handler->end_turn(handler);
}

void server_open(struct server *server, uv_loop_t *loop, struct users *users)
{
    *server = (struct server){
        .trusted_group = peer_find_trusted_group(),
        .connections = {.loop = loop, .users = users, .turn = 1},
        .turn_began = clock_ns(CLOCK_MONOTONIC),
    };
    list_init(&server->connections.handlers);
    list_init(&server->connections.live);
    list_init(&server->connections.ended);
    list_init(&server->connections.readable);
    uv_timer_init(loop, &server->accept_pause);
    uv_prepare_init(loop, &server->turn_start);
    uv_prepare_start(&server->turn_start, server_on_turn_start);
    uv_check_init(loop, &server->turn_end);
    uv_check_start(&server->turn_end, server_on_turn_end);
}

void server_add_handler(struct server *server, struct handler *handler)
{
    list_append(&server->connections.handlers, &handler->link);
}

void server_drain(struct server *server)
{
    for (size_t i = 0; i < server->listener_count; i++)
        server_accept(server, &server->listeners[i]);
    server_on_turn_end(&server->turn_end);

    /* These are not reaped: it is the daemon that is leaving, not the programs. */
    while (!list_is_empty(&server->connections.live)) {
        struct connection *connection =
            container_of(server->connections.live.next, struct connection, link);
        connection_drain(connection);
        connection_end(connection);
    }
}

void server_close(struct server *server)
{
    server_reap(server);
    for (size_t i = 0; i < server->listener_count; i++) {
        int fd = -1;
        uv_fileno((const uv_handle_t *)&server->listeners[i], &fd);
        uv_close((uv_handle_t *)&server->listeners[i], NULL);
        close(fd);
    }
    uv_close((uv_handle_t *)&server->accept_pause, NULL);
    uv_close((uv_handle_t *)&server->turn_start, NULL);
    uv_close((uv_handle_t *)&server->turn_end, NULL);
}
