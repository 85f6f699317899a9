#include "daemon/query/query.h"

#include "daemon/intake/program.h"
#include "daemon/query/addresses.h"
#include "daemon/query/events.h"
#include "daemon/query/objects.h"
#include "daemon/query/snapshot.h"
#include "daemon/query/watch.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    /* Longer than a layer holds a batch back, so that a query sees what came before it. */
    GRACE_MS = 5,
    /* How long it also waits for the daemon to catch up with its own user's programs. */
    CATCH_UP_MS = 250,
    /* Beyond this much at a stretch, one user's queries get a third of the daemon's time. */
    BURST_MS = 100,
    TIME_SHARE = 3,
};

typedef void query_handler(struct query *query);

static query_handler *const handlers[] = {
    [WIRE__REQUEST__BODY_SNAPSHOT] = snapshot_answer,
    [WIRE__REQUEST__BODY_OBJECTS] = objects_answer,
    [WIRE__REQUEST__BODY_ADDRESSES] = addresses_answer,
    [WIRE__REQUEST__BODY_SUBSCRIBE] = events_subscribe,
    [WIRE__REQUEST__BODY_WATCH] = watch_begin,
    [WIRE__REQUEST__BODY_WATCH_REPORT] = watch_report,
};

void query_refuse(struct query *query, Wire__Status status, const char *format, ...)
{
    char error[512];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(error, sizeof(error), format, arguments);
    va_end(arguments);
    query->reply.status = status;
    query->reply.error = arena_string(&query->arena, error);
}

bool query_may_see(struct query *query, uint32_t uid, uint32_t pid)
{
    if (peer_may_see(&query->connection->peer, uid))
        return true;
    query_refuse(query, WIRE__STATUS__STATUS_DENIED,
                 "permission denied: process %" PRIu32 " is another user's; "
                 "ask as that user, as root, or from the vkmem group",
                 pid);
    return false;
}

struct program *query_find_program(struct query *query, uint32_t pid)
{
    struct program *program = program_find(query->daemon, pid);
    if (program)
        return query_may_see(query, program->process.uid, pid) ? program : NULL;
    query_refuse(query, WIRE__STATUS__STATUS_NOT_FOUND,
                 "no process %" PRIu32 " has a Vulkan device; `vkmemctl top` lists those that do",
                 pid);
    return NULL;
}

void query_fail(struct connection *connection, uint32_t id, Wire__Status status, const char *error)
{
    Wire__Reply reply = WIRE__REPLY__INIT;

    reply.id = id;
    reply.status = status;
    reply.error = (char *)error;
    connection_queue_reply(connection, &reply);
    connection_flush(connection);
}

static void query_fail_for_memory(struct connection *connection, uint32_t id)
{
    query_fail(connection, id, WIRE__STATUS__STATUS_FAILED, "vkmemd is out of memory");
}

static Wire__Request *request_copy(const Wire__Request *request)
{
    uint8_t *bytes = malloc(wire__request__get_packed_size(request) + 1);
    if (!bytes)
        return NULL;
    Wire__Request *copy = wire__request__unpack(NULL, wire__request__pack(request, bytes), bytes);
    free(bytes);
    return copy;
}

static void query_on_timer(uv_timer_t *timer)
{
    /* Its only job is to make the loop turn. */
    (void)timer;
}

void query_take(struct connection *connection, const Wire__Request *request)
{
    struct daemon *daemon = connection->daemon;

    if (connection->request) {
        query_fail(connection, request->id, WIRE__STATUS__STATUS_BUSY,
                   "vkmemd is still working on this connection's previous request");
        return;
    }
    connection->request = request_copy(request);
    if (!connection->request) {
        query_fail_for_memory(connection, request->id);
        return;
    }
    connection->asked_at = 0;
    list_append(&daemon->queries, &connection->query_link);
    if (!uv_is_active((uv_handle_t *)&daemon->query_timer))
        uv_timer_start(&daemon->query_timer, query_on_timer, 1, 1);
}

static void query_finish(struct connection *connection)
{
    list_remove(&connection->query_link);
    if (connection->request)
        wire__request__free_unpacked(connection->request, NULL);
    connection->request = NULL;
}

void query_forget(struct connection *connection)
{
    if (connection->user->history_asker == connection)
        connection->user->history_asker = NULL;
    query_finish(connection);
    events_unsubscribe(connection);
    watch_end(connection);
}

static bool request_is_for_history(const Wire__Request *request)
{
    return request->body_case == WIRE__REQUEST__BODY_HISTORY ||
           request->body_case == WIRE__REQUEST__BODY_FAILURES ||
           request->body_case == WIRE__REQUEST__BODY_SERIES ||
           (request->body_case == WIRE__REQUEST__BODY_SNAPSHOT && request->snapshot->at);
}

static void query_on_history(void *context, uint8_t *frame, size_t size)
{
    struct user *user = context;
    struct connection *connection = user->history_asker;

    user->asks_history = false;
    user->history_asker = NULL;
    if (connection && frame) {
        connection_queue(connection, frame, size);
        connection_flush(connection);
    } else if (connection) {
        query_fail_for_memory(connection, connection->request->id);
    }
    if (connection)
        query_finish(connection);
    free(frame);
}

static void query_ask_history(struct connection *connection)
{
    struct daemon *daemon = connection->daemon;
    const struct history_viewer viewer = {connection->peer.uid, connection->peer.sees_all};

    recorder_flush(&daemon->recorder);
    if (history_ask(daemon->history, connection->request, &viewer, query_on_history,
                    connection->user) < 0) {
        query_fail_for_memory(connection, connection->request->id);
        query_finish(connection);
        return;
    }
    connection->user->asks_history = true;
    connection->user->history_asker = connection;
    list_remove(&connection->query_link);
}

static void query_ask_ledger(struct connection *connection)
{
    const Wire__Request *request = connection->request;
    const size_t kind = request->body_case;
    struct query query = {
        .daemon = connection->daemon,
        .connection = connection,
        .request = request,
        .reply = WIRE__REPLY__INIT,
    };

    query.reply.id = request->id;
    if (kind < ARRAY_SIZE(handlers) && handlers[kind])
        handlers[kind](&query);
    else
        query_refuse(&query, WIRE__STATUS__STATUS_UNSUPPORTED,
                     "vkmemd " VKMEM_VERSION " does not know this request; upgrade and restart it");

    if (query.arena.failed)
        query_fail_for_memory(connection, request->id);
    else
        connection_queue_reply(connection, &query.reply);
    connection_flush(connection);
    arena_clear(&query.arena);
    query_finish(connection);
}

static bool query_is_due(const struct connection *connection, uint64_t now)
{
    const struct server *server = &connection->daemon->server;
    const struct user *user = connection->user;

    /* The turn must have begun after the grace, so that the sockets were read after it too. */
    if (server->turn_began < connection->asked_at + GRACE_MS * NS_PER_MS || now < user->next_answer)
        return false;
    if (user->behind_in_turn == server->turn &&
        now < connection->asked_at + CATCH_UP_MS * NS_PER_MS)
        return false;
    return !(user->asks_history && request_is_for_history(connection->request));
}

void queries_answer_due(struct daemon *daemon)
{
    uint64_t now = clock_ns(CLOCK_MONOTONIC);

    list_for_each (struct connection, connection, &daemon->queries, query_link) {
        struct user *user = connection->user;
        if (!connection->asked_at)
            connection->asked_at = now;
        if (!query_is_due(connection, now))
            continue;

        daemon_release(daemon, max_u64(connection->asked_at, now - GRACE_MS * NS_PER_MS));
        /* By CPU time: a stall of the whole daemon is not the asker's doing. */
        const uint64_t began = clock_ns(CLOCK_THREAD_CPUTIME_ID);
        if (request_is_for_history(connection->request))
            query_ask_history(connection);
        else
            query_ask_ledger(connection);
        now = clock_ns(CLOCK_MONOTONIC);
        user->next_answer = max_u64(user->next_answer, now - TIME_SHARE * BURST_MS * NS_PER_MS) +
                            TIME_SHARE * (clock_ns(CLOCK_THREAD_CPUTIME_ID) - began);
    }
    if (list_is_empty(&daemon->queries))
        uv_timer_stop(&daemon->query_timer);
}
