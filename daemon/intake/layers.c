#include "daemon/intake/layers.h"

#include "common/proc.h"
#include "common/text.h"
#include "daemon/base/side_table.h"
#include "daemon/intake/decode.h"

#include <sys/ioctl.h>

/* A program's layer. It outlives its connections, since it connects only while it has a device. */
struct layer_peer {
    struct map_entry entry;
    struct tracked_process *tracked;
    uint64_t token;
    struct connection *connection;          /* or NULL */
    struct change_list *disconnect_changes; /* set aside: queueing it must not fail */
    uint64_t ordered_time;                  /* of its last change, failures apart */
    uint64_t alive_at;                      /* the latest time that it has told of */
    int64_t clock_offset;
    uint16_t parting; /* the flags that a disconnect would have now */
};

static void program_send_order(const struct program *program)
{
    Wire__LayerOrder order = WIRE__LAYER_ORDER__INIT;
    Wire__Reply reply = WIRE__REPLY__INIT;

    if (!program->takes_orders)
        return;
    order.stacks = program->stack_orders > 0;
    reply.layer_order = &order;
    connection_queue_reply(program->takes_orders, &reply);
    connection_flush(program->takes_orders);
}

void layers_order_stacks(struct program *program, bool wanted)
{
    program->stack_orders = wanted ? program->stack_orders + 1 : program->stack_orders - 1;
    if (wanted || !program->stack_orders)
        program_send_order(program);
}

bool layers_order_is_unread(const struct program *program)
{
    int unread = 0;

    return program->takes_orders && ioctl(program->takes_orders->fd, TIOCOUTQ, &unread) == 0 &&
           unread;
}

/*
 * Ends the present connection, after reading what is left in it, but not the program. `flags` is 0
 * or DISCONNECT_REPLACED.
 */
static void layer_disconnect(struct layer_peer *layer, uint64_t time, uint16_t flags)
{
    struct connection *connection = layer->connection;
    struct change_list *list = layer->disconnect_changes;

    connection_drain(connection);
    connection_end(connection);
    connection->session = NULL;
    layer->connection = NULL;
    layer->tracked->program->takes_orders = NULL;
    layer->disconnect_changes = NULL;
    layer->ordered_time = layer->alive_at = max_u64(layer->alive_at, time);
    if (connection->rejected)
        layer->parting = DISCONNECT_LOSSY;
    flags |= layer->parting;

    const bool is_dated = flags & (DISCONNECT_PARTED | DISCONNECT_REPLACED);
    const uint64_t latest = connection->hung_up_at ?: clock_ns(CLOCK_MONOTONIC);
    list->changes[list->count++] = (struct change){
        .time = layer->alive_at,
        .latest = is_dated ? layer->alive_at : max_u64(layer->alive_at, latest),
        .kind = CHANGE_DISCONNECT,
        .flags = flags,
    };
    layer->parting = 0;
    tracked_process_submit(layer->tracked, list);
}

/* Finds the program, if it is known already. Those of its pid that an exec replaced are ended. */
static struct tracked_process *layers_recognise(struct layers *layers, const struct peer *peer,
                                                uint64_t token)
{
    struct tracked_process *known = NULL;

    tracker_for_pid (tracked, layers->tracker, peer->pid) {
        struct layer_peer *layer = side_table_find(&layers->peers, tracked->program);
        const bool same_user = tracked->program->uid == peer->uid;
        if (same_user && (!layer || layer->token == token))
            known = tracked;
        else if (!layer || (same_user && !layer->connection))
            tracked_process_end(tracked, 0);
    }
    return known;
}

static int64_t layers_clock_offset(const struct layers *layers, uint32_t pid,
                                   const Wire__Program *reported)
{
    /* An old layer does not say, and by now its process may be gone. */
    const int64_t offset =
        reported->clock_offset || !pid ? reported->clock_offset : proc_read_clock_offset(pid);
    return (int64_t)((uint64_t)offset - (uint64_t)layers->tracker->clock_offset);
}

/* `known` is the program that the scanner has made for the process, or NULL. */
static struct layer_peer *layer_new(struct layers *layers, struct tracked_process *known,
                                    const struct connection *connection,
                                    const Wire__Program *reported)
{
    const uint32_t pid = connection->peer.pid;
    struct tracked_process *tracked = known
                                          ? known
                                          : tracked_process_begin(layers->tracker, connection->user,
                                                                  pid, reported->command, false);
    struct layer_peer *layer =
        tracked ? side_table_obtain(&layers->peers, tracked->program, sizeof(*layer)) : NULL;

    if (!layer) {
        if (tracked)
            tracked_process_end(tracked, 0);
        return NULL;
    }
    tracked->has_layer = true;
    layer->tracked = tracked;
    layer->token = reported->token;
    layer->clock_offset = layers_clock_offset(layers, pid, reported);
    if (!known) {
        const struct time_window window = {.now = clock_ns(CLOCK_MONOTONIC),
                                           .offset = layer->clock_offset};
        tracked->program->token = reported->token;
        tracked->program->started = time_window_clamp(&window, reported->started);
    }
    intake_notify(layers->tracker->intake, on_hello, tracked->program, reported);
    return layer;
}

static bool layers_attach(struct layers *layers, struct connection *connection,
                          const Wire__Program *reported)
{
    struct tracked_process *tracked = layers_recognise(layers, &connection->peer, reported->token);
    struct layer_peer *layer = tracked ? side_table_find(&layers->peers, tracked->program) : NULL;
    if (layer && layer->connection) {
        if (layer->connection->serial > connection->serial)
            return false;
        layer_disconnect(layer, 0, DISCONNECT_REPLACED);
    }

    struct change_list *disconnect_changes = change_list_new(NULL, 1);
    if (disconnect_changes && !layer)
        layer = layer_new(layers, tracked, connection, reported);
    if (!disconnect_changes || !layer) {
        change_list_free(disconnect_changes);
        return false;
    }

    struct program *program = disconnect_changes->program = layer->tracked->program;
    layer->disconnect_changes = disconnect_changes;
    layer->connection = connection;
    connection->session = layer;
    program->takes_orders = reported->takes_orders ? connection : NULL;
    if (program->stack_orders)
        program_send_order(program);
    text_clean(program->name, TEXT_SIZE, reported->name);
    if (reported->application[0])
        text_clean(program->application, TEXT_SIZE, reported->application);
    if (reported->engine[0])
        text_clean(program->engine, TEXT_SIZE, reported->engine);
    return true;
}

static bool layers_greet(struct handler *handler, struct connection *connection,
                         const Wire__Hello *hello)
{
    if (hello->program &&
        !layers_attach(container_of(handler, struct layers, handler), connection, hello->program))
        connection_end(connection);
    return hello->program;
}

static void layer_submit(struct layer_peer *layer, struct change_list *list)
{
    layer->alive_at = max_u64(layer->alive_at, list->changes[list->count - 1].time);
    tracked_process_submit(layer->tracked, list);
}

/* A batch's time shows that the process lived then, so its death cannot have been earlier. */
static void layer_note_alive(struct layer_peer *layer, const Wire__Batch *batch,
                             const struct time_window *window)
{
    const uint64_t time = max_u64(batch->time, batch->behind_at);
    if (!time)
        return;
    layer->alive_at = max_u64(layer->alive_at, time_window_clamp(window, time));
    layer->parting = batch->last ? DISCONNECT_PARTED : batch->behind_at ? DISCONNECT_LOSSY : 0;
}

static const char *layers_take(struct connection *connection, const Wire__Message *message)
{
    struct layer_peer *layer = connection->session;
    struct program *program = layer->tracked->program;
    struct intake *intake = layer->tracked->tracker->intake;
    const Wire__Batch *batch = message->batch;
    const struct time_window before = {.earliest = layer->ordered_time,
                                       .now = clock_ns(CLOCK_MONOTONIC),
                                       .offset = layer->clock_offset};
    struct time_window window = before;
    struct change_list *list;

    const char *fault = decode_batch(&list, program, batch, &window);
    if (fault)
        return fault;
    intake_notify(intake, on_batch, program, batch);
    layer->ordered_time = window.earliest;
    layer_note_alive(layer, batch, &before);
    layer_submit(layer, list);

    for (size_t i = 0; !fault && i < batch->n_failures; i++)
        if (!(fault = decode_failure(&list, program, batch->failures[i], before)))
            layer_submit(layer, list);
    intake_keep_up(intake);
    return fault;
}

static void layers_forget(struct connection *connection)
{
    struct layer_peer *layer = connection->session;
    struct tracked_process *tracked = layer->tracked;
    const uint64_t time = tracker_time_of_death(tracked->tracker);

    layer_disconnect(layer, time, 0);
    if (tracked->pidfd < 0)
        tracked_process_end(tracked, time);
}

static void layers_on_death(struct observer *observer, struct program *program)
{
    struct layers *layers = container_of(observer, struct layers, observer);
    struct layer_peer *layer = side_table_find(&layers->peers, program);

    if (layer && layer->connection)
        layer_disconnect(layer, tracker_time_of_death(layers->tracker), 0);
    side_table_remove(&layers->peers, program);
}

static bool layers_is_full(struct handler *handler)
{
    return intake_is_outrun(container_of(handler, struct layers, handler)->tracker->intake);
}

static void layers_end_turn(struct handler *handler)
{
    tracker_end_turn(container_of(handler, struct layers, handler)->tracker);
}

static void layers_on_refusal(struct handler *handler, const struct peer *peer)
{
    const struct intake *intake = container_of(handler, struct layers, handler)->tracker->intake;
    intake_notify(intake, on_refused_peer, peer);
}

void layers_open(struct layers *layers, struct tracker *tracker)
{
    *layers = (struct layers){
        .handler = {.body = WIRE__MESSAGE__BODY_BATCH,
                    .greet = layers_greet,
                    .take = layers_take,
                    .forget = layers_forget,
                    .is_full = layers_is_full,
                    .end_turn = layers_end_turn,
                    .on_refusal = layers_on_refusal},
        .observer.on_death = layers_on_death,
        .tracker = tracker,
    };
    map_init(&layers->peers);
    intake_observe(tracker->intake, &layers->observer);
}

void layers_close(struct layers *layers)
{
    map_for_each (struct layer_peer, layer, &layers->peers) {
        if (layer->connection)
            layer->connection->session = NULL;
        layer->tracked->program->takes_orders = NULL;
        change_list_free(layer->disconnect_changes);
    }
    map_clear(&layers->peers);
}
