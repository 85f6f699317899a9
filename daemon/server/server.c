#include "daemon/server/server.h"

#include "daemon/base/log.h"
#include "daemon/intake/program.h"
#include "daemon/query/query.h"

#include <errno.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

enum {
    ACCEPTS_PER_TURN = 64,
    ACCEPT_PAUSE_MS = 100,
    /* A program takes two: its connection and its pidfd. */
    USER_DESCRIPTORS_MAX = 4096,
    OWN_DESCRIPTORS = 32,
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
    for (size_t i = 0; i < server->listener_count; i++)
        uv_poll_stop(&server->listeners[i]);
    uv_timer_start(&server->accept_pause, server_on_pause_end, ACCEPT_PAUSE_MS, 0);
}

static void server_admit(struct daemon *daemon, int fd)
{
    struct peer peer;

    if (peer_identify(&peer, fd, daemon->server.trusted_group) < 0) {
        close(fd);
        return;
    }
    struct connection *connection = connection_new(daemon, fd, &peer);
    if (!connection)
        return;
    if (connection->user->descriptors < daemon->server.user_descriptors_max) {
        connection_read(connection);
        return;
    }
    user_refuse(daemon, connection->user, "connections");
    query_fail(connection, 0, WIRE__STATUS__STATUS_BUSY,
               "this user has too many connections to vkmemd; end some of its programs");
    connection_free(connection);
}

/* Returns whether more may be waiting. */
static bool server_accept(struct daemon *daemon, const uv_poll_t *listener)
{
    int listening = -1;

    uv_fileno((const uv_handle_t *)listener, &listening);
    for (uint32_t i = 0; i < ACCEPTS_PER_TURN; i++) {
        const int fd = accept4(listening, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd >= 0) {
            server_admit(daemon, fd);
        } else if (errno != ECONNABORTED && errno != EINTR) {
            if (errno != EAGAIN)
                server_pause(&daemon->server, errno);
            return false;
        }
    }
    return true;
}

static void server_on_listener(uv_poll_t *poll, int status, int events)
{
    struct daemon *daemon = poll->data;

    (void)events;
    if (status < 0)
        server_pause(&daemon->server, -status);
    else
        server_accept(daemon, poll);
}

int server_listen(struct daemon *daemon, int fd)
{
    struct server *server = &daemon->server;
    if (server->listener_count == SERVER_LISTENERS_MAX)
        return -E2BIG;

    uv_poll_t *listener = &server->listeners[server->listener_count];
    const int error = uv_poll_init(daemon->loop, listener, fd);
    if (error)
        return error;
    server->listener_count++;
    listener->data = daemon;
    return uv_poll_start(listener, UV_READABLE, server_on_listener);
}

void server_note_changes(struct server *server, const struct change_run *run)
{
    for (uint32_t i = 0; i < run->count; i++) {
        if (run->changes[i].time >= server->previous_turn_began) {
            server->first_news = min_u64(server->first_news, run->changes[i].time);
            return;
        }
    }
}

/*
 * The kernel does not say when a process died, only that it has since the last look. It is taken
 * to have died before anything else that is news, so that it never overlaps with its successor.
 */
static void server_reap(struct server *server)
{
    const uint64_t time = min_u64(server->first_news - 1, clock_ns(CLOCK_MONOTONIC));

    while (!list_is_empty(&server->exits))
        program_on_exit(container_of(server->exits.next, struct program, exit_link), time);
    while (!list_is_empty(&server->ended)) {
        struct connection *connection =
            container_of(list_shift(&server->ended), struct connection, link);
        if (connection->program)
            program_detach(connection->program, time);
        connection_free(connection);
    }
}

static void server_on_turn_start(uv_prepare_t *handle)
{
    struct server *server = container_of(handle, struct server, turn_start);

    server->turn++;
    server->previous_turn_began = server->turn_began;
    server->turn_began = clock_ns(CLOCK_MONOTONIC);
    server->first_news = UINT64_MAX;
}

static void server_on_turn_end(uv_check_t *handle)
{
    struct daemon *daemon = container_of(handle, struct daemon, server.turn_end);

    server_reap(&daemon->server);
    queries_answer_due(daemon);
}

/* One user may take two thirds of the descriptors at most, however few there are. */
static uint32_t server_share_descriptors(void)
{
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) < 0)
        return USER_DESCRIPTORS_MAX;
    const uint64_t spare = max_u64(limit.rlim_cur, OWN_DESCRIPTORS + 12) - OWN_DESCRIPTORS;
    return (uint32_t)min_u64(spare / 3 * 2, USER_DESCRIPTORS_MAX);
}

void server_open(struct daemon *daemon)
{
    struct server *server = &daemon->server;

    users_init(&server->users);
    server->trusted_group = peer_find_trusted_group();
    server->user_descriptors_max = server_share_descriptors();
    server->first_news = UINT64_MAX;
    server->turn_began = clock_ns(CLOCK_MONOTONIC);
    list_init(&server->connections);
    list_init(&server->ended);
    list_init(&server->exits);
    uv_timer_init(daemon->loop, &server->accept_pause);
    uv_prepare_init(daemon->loop, &server->turn_start);
    uv_prepare_start(&server->turn_start, server_on_turn_start);
    uv_check_init(daemon->loop, &server->turn_end);
    uv_check_start(&server->turn_end, server_on_turn_end);
}

void server_drain(struct daemon *daemon)
{
    struct server *server = &daemon->server;

    for (size_t i = 0; i < server->listener_count; i++)
        server_accept(daemon, &server->listeners[i]);
    server_reap(server);

    /* These are not reaped: it is the daemon that is leaving, not the programs. */
    while (!list_is_empty(&server->connections)) {
        struct connection *connection =
            container_of(server->connections.next, struct connection, link);
        if (!connection->greeted || connection->program)
            connection_drain(connection);
        connection_end(connection);
    }
}

void server_close(struct daemon *daemon)
{
    struct server *server = &daemon->server;

    while (!list_is_empty(&server->ended))
        connection_free(container_of(list_shift(&server->ended), struct connection, link));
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
