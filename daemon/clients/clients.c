#include "daemon/clients/clients.h"

#include "daemon/addresses/addresses.h"
#include "daemon/base/side_table.h"
#include "daemon/base/slice.h"
#include "daemon/query/query.h"

#include <stdlib.h>

enum {
    /* Longer than a layer holds a batch back, so that a query sees what came before it. */
    GRACE_MS = 5,
    /* How long it also waits for the daemon to catch up with its own user's programs. */
    CATCH_UP_MS = 250,
    /* A report for `run` must miss nothing, so it waits longer, and for every user. */
    REPORT_CATCH_UP_MS = 3000,
    /* How long a question that wants a fresh sample waits for one. */
    FRESH_SAMPLE_MS = 1500,
    /* Beyond this much at a stretch, one user's queries get a third of the daemon's time. */
    BURST_MS = 100,
    TIME_SHARE = 3,
    STEPS_PER_BLOCK = 32,
};

struct client {
    struct clients *clients;
    struct connection *connection;
    struct requester *requester;
    Wire__Request *request; /* owned, until it is answered */
    struct list link;       /* on clients.waiting */
    uint64_t asked_at;
    uint64_t round;  /* of intake's, that has the changes that it must see; 0: not begun */
    bool was_behind; /* the server was, when that round began */
    bool awaits_sample;
    struct query query; /* in use while it has a request */
};

/* What all the clients of one user share. */
struct requester {
    struct map_entry entry;
    uint64_t next_answer;         /* they wait until then, having had their share of time */
    const struct client *slicing; /* whose answer is unfinished; only quick ones begin meanwhile */
    bool asks_history;
    struct client *history_client; /* NULL if it left before the answer came */
};

static void clients_answer(struct clients *clients, struct query *query)
{
    switch (query->request->body_case) {
    case WIRE__REQUEST__BODY_SNAPSHOT:
        snapshot_answer(&clients->parts, query);
        break;
    case WIRE__REQUEST__BODY_OBJECTS:
        objects_answer(&clients->sharers, query);
        break;
    case WIRE__REQUEST__BODY_RESOURCES:
        resources_answer(query);
        break;
    case WIRE__REQUEST__BODY_ADDRESSES:
        addresses_answer(&clients->saved_maps, query);
        break;
    case WIRE__REQUEST__BODY_SUBSCRIBE:
        events_subscribe(&clients->events, query);
        break;
    case WIRE__REQUEST__BODY_WATCH:
        measurement_begin(&clients->measurements, query);
        break;
    case WIRE__REQUEST__BODY_WATCH_REPORT:
        measurement_report(&clients->measurements, query);
        break;
    default:
        query_refuse(query, WIRE__STATUS__STATUS_UNSUPPORTED,
                     "vkmemd " VKMEM_VERSION " does not know this request; upgrade and restart it");
        break;
    }
}

static void connection_fail_for_memory(struct connection *connection, uint32_t id)
{
    connection_fail(connection, id, WIRE__STATUS__STATUS_FAILED, "vkmemd is out of memory");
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

static void clients_on_timer(uv_timer_t *timer)
{
    /* Its only job is to make the loop turn. */
    (void)timer;
}

static void clients_on_idle(uv_idle_t *idle)
{
    /* Likewise, but with no pause. */
    (void)idle;
}

static const char *client_take(struct connection *connection, const Wire__Message *message)
{
    struct client *client = connection->session;
    struct clients *clients = client->clients;

    if (client->request) {
        connection_fail(connection, message->request->id, WIRE__STATUS__STATUS_BUSY,
                        "vkmemd is still working on this connection's previous request");
    } else if (!(client->request = request_copy(message->request))) {
        connection_fail_for_memory(connection, message->request->id);
    } else {
        const Wire__Request *request = client->request;
        client->asked_at = client->round = 0;
        client->awaits_sample = request->body_case == WIRE__REQUEST__BODY_SNAPSHOT &&
                                request->snapshot->fresh && !request->snapshot->at &&
                                scanner_sample_afresh(clients->parts.scanner);
        list_append(&clients->waiting, &client->link);
        if (!uv_is_active((uv_handle_t *)&clients->timer))
            uv_timer_start(&clients->timer, clients_on_timer, 1, 1);
    }
    return NULL;
}

static void client_finish(struct client *client)
{
    list_remove(&client->link);
    if (client->requester->slicing == client) {
        client->requester->slicing = NULL;
        arena_clear(&client->clients->spent);
        client->clients->spent = client->query.arena;
        client->query.arena = (struct arena){0};
    }
    query_clear(&client->query);
    if (client->request)
        wire__request__free_unpacked(client->request, NULL);
    client->request = NULL;
}

static void client_forget(struct connection *connection)
{
    struct client *client = connection->session;

    if (client->requester->history_client == client)
        client->requester->history_client = NULL;
    client_finish(client);
    events_unsubscribe(&client->clients->events, connection);
    measurement_end(&client->clients->measurements, connection);
    free(client);
}

static bool request_is_for_history(const Wire__Request *request)
{
    return request->body_case == WIRE__REQUEST__BODY_HISTORY ||
           request->body_case == WIRE__REQUEST__BODY_FAILURES ||
           request->body_case == WIRE__REQUEST__BODY_ALERTS ||
           request->body_case == WIRE__REQUEST__BODY_USAGE ||
           request->body_case == WIRE__REQUEST__BODY_SERIES ||
           (request->body_case == WIRE__REQUEST__BODY_SNAPSHOT && request->snapshot->at);
}

static void requester_on_history(void *context, uint8_t *frame, size_t size)
{
    struct requester *requester = context;
    struct client *client = requester->history_client;

    requester->asks_history = false;
    requester->history_client = NULL;
    if (client && frame) {
        connection_queue(client->connection, frame, size);
        connection_flush(client->connection);
    } else if (client) {
        connection_fail_for_memory(client->connection, client->request->id);
    }
    if (client)
        client_finish(client);
    free(frame);
}

static void client_ask_history(struct client *client)
{
    const struct peer *peer = &client->connection->peer;
    const struct history_viewer viewer = {peer->uid, peer->sees_all};
    struct recorder *recorder = client->clients->recorder;

    recorder_flush(recorder);
    list_remove(&client->link);
    client->requester->asks_history = true;
    client->requester->history_client = client;
    if (history_ask(recorder->history, client->request, &viewer, requester_on_history,
                    client->requester) < 0)
        requester_on_history(client->requester, NULL, 0);
}

static void client_ask_ledger(struct client *client)
{
    struct query *query = &client->query;

    if (!query->request) {
        *query = (struct query){
            .intake = client->clients->intake,
            .connection = client->connection,
            .request = client->request,
            .reply = WIRE__REPLY__INIT,
            .behind = client->was_behind || server_is_behind(client->clients->parts.server),
        };
        query->reply.id = client->request->id;
    }
    query->unfinished = false;
    clients_answer(client->clients, query);
    if (query->unfinished) {
        client->requester->slicing = client->requester->slicing ?: client;
        trim_soon(&client->clients->intake->trim);
    }
    if (query->arena.failed)
        connection_fail_for_memory(client->connection, query->reply.id);
    else if (query->unfinished)
        return;
    else if (!query->queued)
        connection_queue_reply(client->connection, &query->reply);
    connection_flush(client->connection);
    client_finish(client);
}

static bool request_is_quick(const Wire__Request *request)
{
    return request->body_case != WIRE__REQUEST__BODY_OBJECTS &&
           request->body_case != WIRE__REQUEST__BODY_RESOURCES &&
           request->body_case != WIRE__REQUEST__BODY_ADDRESSES &&
           (request->body_case != WIRE__REQUEST__BODY_WATCH_REPORT || request->watch_report->brief);
}

static bool client_is_due(const struct client *client, uint64_t now)
{
    const struct server *server = client->clients->parts.server;

    /* The turn must have begun after the grace, so that the sockets were read after it too. */
    if (server->turn_began < client->asked_at + GRACE_MS * NS_PER_MS ||
        now < client->requester->next_answer)
        return false;
    if (client->query.request)
        return true;
    if (client->awaits_sample && client->clients->parts.scanner->connection &&
        !scanner_has_sampled_since(client->clients->parts.scanner, client->asked_at,
                                   now - GRACE_MS * NS_PER_MS) &&
        now < client->asked_at + FRESH_SAMPLE_MS * NS_PER_MS)
        return false;
    if (client->requester->slicing && !request_is_quick(client->request))
        return false;
    if (client->request->body_case == WIRE__REQUEST__BODY_WATCH_REPORT && server_is_behind(server))
        return now >= client->asked_at + REPORT_CATCH_UP_MS * NS_PER_MS;
    if (client->connection->user->behind_in_turn == server->connections.turn &&
        now < client->asked_at + CATCH_UP_MS * NS_PER_MS)
        return false;
    return !(client->requester->asks_history && request_is_for_history(client->request));
}

/* Has the changes before its request applied, and returns whether they are. */
static bool client_await_changes(struct client *client, uint64_t now)
{
    struct intake *intake = client->clients->intake;

    if (!client->round) {
        client->round = intake->rounds + 1;
        client->was_behind = server_is_behind(client->clients->parts.server);
        intake_release(intake, max_u64(client->asked_at, now - GRACE_MS * NS_PER_MS));
    }
    return intake->rounds >= client->round && intake->state == CURRENT_NONE;
}

static void clients_free_spent(struct clients *clients)
{
    struct slice slice = slice_begin();

    while (arena_free_block(&clients->spent) && !slice_spend(&slice, STEPS_PER_BLOCK))
        continue;
}

static void clients_end_turn(struct handler *handler)
{
    struct clients *clients = container_of(handler, struct clients, handler);

    if (clients->spent.blocks)
        clients_free_spent(clients);

    uint64_t now = clock_ns(CLOCK_MONOTONIC);
    const uint64_t turn_ends = now + SLICE_MS * NS_PER_MS; /* nothing is begun after that */
    bool hurry = false;
    struct list served = {&served, &served};

    list_for_each (struct client, client, &clients->waiting, link) {
        struct requester *requester = client->requester;
        if (!client->asked_at)
            client->asked_at = now - min_u64(client->request->age, GRACE_MS * NS_PER_MS);
        if (!client_is_due(client, now))
            continue;
        if (now >= turn_ends) {
            hurry = true;
            continue;
        }

        if (!client->query.request && !client_await_changes(client, now)) {
            now = clock_ns(CLOCK_MONOTONIC);
            continue;
        }
        /* By CPU time: a stall of the whole daemon is not the requester's doing. */
        const uint64_t began = clock_ns(CLOCK_THREAD_CPUTIME_ID);
        if (request_is_for_history(client->request))
            client_ask_history(client);
        else
            client_ask_ledger(client);
        now = clock_ns(CLOCK_MONOTONIC);
        requester->next_answer =
            max_u64(requester->next_answer, now - TIME_SHARE * BURST_MS * NS_PER_MS) +
            TIME_SHARE * (clock_ns(CLOCK_THREAD_CPUTIME_ID) - began);
        if (client->query.unfinished) {
            hurry = true;
            list_remove(&client->link);
            list_append(&served, &client->link);
        }
    }
    /* Those who have had a slice go last. */
    while (!list_is_empty(&served))
        list_append(&clients->waiting, list_shift(&served));
    if (list_is_empty(&clients->waiting))
        uv_timer_stop(&clients->timer);
    if (hurry || clients->spent.blocks)
        uv_idle_start(&clients->hurry, clients_on_idle);
    else
        uv_idle_stop(&clients->hurry);
}

/* Whoever is no source of changes is a client, so this handler comes last. */
static bool clients_greet(struct handler *handler, struct connection *connection,
                          const Wire__Hello *hello)
{
    struct clients *clients = container_of(handler, struct clients, handler);
    struct requester *requester =
        side_table_obtain(&clients->requesters, connection->user, sizeof(*requester));
    struct client *client = connection->session = requester ? malloc(sizeof(*client)) : NULL;

    (void)hello;
    if (client) {
        *client =
            (struct client){.clients = clients, .connection = connection, .requester = requester};
        list_init(&client->link);
    } else {
        connection_end(connection);
    }
    return true;
}

void clients_open(struct clients *clients, uv_loop_t *loop, struct intake *intake,
                  struct recorder *recorder, struct daemon_parts parts)
{
    *clients = (struct clients){
        .handler = {.body = WIRE__MESSAGE__BODY_REQUEST,
                    .greet = clients_greet,
                    .take = client_take,
                    .forget = client_forget,
                    .end_turn = clients_end_turn},
        .intake = intake,
        .recorder = recorder,
        .parts = parts,
    };
    list_init(&clients->waiting);
    map_init(&clients->requesters);
    uv_timer_init(loop, &clients->timer);
    uv_idle_init(loop, &clients->hurry);
    events_open(&clients->events, intake, &recorder->alerts);
    sharers_open(&clients->sharers, intake);
    measurements_open(&clients->measurements, intake, parts.scanner);
    saved_maps_open(&clients->saved_maps, loop, intake);
}

void clients_close(struct clients *clients)
{
    events_close(&clients->events);
    sharers_close(&clients->sharers);
    arena_clear(&clients->spent);
    saved_maps_close(&clients->saved_maps);
    map_clear(&clients->requesters);
    uv_close((uv_handle_t *)&clients->timer, NULL);
    uv_close((uv_handle_t *)&clients->hurry, NULL);
}
