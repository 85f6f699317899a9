#include "daemon/intake/layers.h"

#include "common/text.h"
#include "daemon/base/annex.h"
#include "daemon/intake/decode.h"

/* A program's layer. It outlives its connections, since it connects only while it has a device. */
struct reporter {
    struct annex annex;
    struct life *life;
    uint64_t token;
    struct connection *connection;     /* or NULL */
    struct change_run *disconnect_run; /* set aside: queueing it must not fail */
    uint64_t ordered_time;             /* of its last change, failures apart */
    uint64_t alive_at;                 /* the latest time that it has told of */
    int64_t clock_offset;
    uint16_t parting; /* the flags that a disconnect would have now */
};

/* Ends the present connection, after reading what is left in it, but not the program. */
static void reporter_disconnect(struct reporter *reporter, uint64_t time)
{
    struct connection *connection = reporter->connection;
    struct change_run *run = reporter->disconnect_run;

    connection_drain(connection);
    connection_end(connection);
    connection->session = NULL;
    reporter->connection = NULL;
    reporter->disconnect_run = NULL;
    reporter->ordered_time = reporter->alive_at = max_u64(reporter->alive_at, time);
    if (connection->rejected)
        reporter->parting = DISCONNECT_LOSSY;
    run->changes[run->count++] = (struct change){
        .time = reporter->alive_at,
        .latest =
            reporter->parting == DISCONNECT_PARTED ? reporter->alive_at : clock_ns(CLOCK_MONOTONIC),
        .kind = CHANGE_DISCONNECT,
        .flags = reporter->parting,
    };
    reporter->parting = 0;
    life_submit(reporter->life, run);
}

/* Finds the program that this layer or the scanner has told of, and ends those that an exec
 * replaced. */
static struct life *layers_recognise(struct layers *layers, const struct peer *peer, uint64_t token)
{
    struct life *known = NULL;

    lives_for_pid (life, layers->lives, peer->pid) {
        struct reporter *reporter = annex_find(&layers->reporters, life->program);
        const bool same_user = life->program->process.uid == peer->uid;
        if (same_user && (!reporter || reporter->token == token))
            known = life;
        else if (!reporter || (same_user && !reporter->connection))
            life_end(life, 0);
    }
    return known;
}

static int64_t layers_clock_offset(const struct layers *layers, uint32_t pid,
                                   const Wire__Program *told)
{
    /* An old layer does not say, and by now its process may be gone. */
    const int64_t offset = told->clock_offset ? told->clock_offset : peer_read_clock_offset(pid);
    return (int64_t)((uint64_t)offset - (uint64_t)layers->lives->clock_offset);
}

/* `known` is the program that the scanner has made for the process, or NULL. */
static struct reporter *reporter_new(struct layers *layers, struct life *known,
                                     const struct connection *connection, const Wire__Program *told)
{
    const uint32_t pid = connection->peer.pid;
    struct life *life =
        known ? known : life_begin(layers->lives, connection->user, pid, told->command, false);
    struct reporter *reporter =
        life ? annex_obtain(&layers->reporters, life->program, sizeof(*reporter)) : NULL;

    if (!reporter) {
        if (life)
            life_end(life, 0);
        return NULL;
    }
    life->has_layer = true;
    reporter->life = life;
    reporter->token = told->token;
    reporter->clock_offset = layers_clock_offset(layers, pid, told);
    if (!known) {
        const struct time_window window = {.now = clock_ns(CLOCK_MONOTONIC),
                                           .offset = reporter->clock_offset};
        life->program->token = told->token;
        life->program->started = time_window_clamp(&window, told->started);
    }
    intake_notify(layers->lives->intake, on_hello, life->program, told);
    return reporter;
}

static bool layers_attach(struct layers *layers, struct connection *connection,
                          const Wire__Program *told)
{
    struct life *life = layers_recognise(layers, &connection->peer, told->token);
    struct reporter *reporter = life ? annex_find(&layers->reporters, life->program) : NULL;
    if (reporter && reporter->connection) {
        if (reporter->connection->serial > connection->serial)
            return false;
        reporter_disconnect(reporter, 0);
    }

    struct change_run *disconnect_run = change_run_new(NULL, 1);
    if (disconnect_run && !reporter)
        reporter = reporter_new(layers, life, connection, told);
    if (!disconnect_run || !reporter) {
        change_run_free(disconnect_run);
        return false;
    }

    struct program *program = disconnect_run->program = reporter->life->program;
    reporter->disconnect_run = disconnect_run;
    reporter->connection = connection;
    connection->session = reporter;
    text_clean(program->name, TEXT_SIZE, told->name);
    if (told->application[0])
        text_clean(program->application, TEXT_SIZE, told->application);
    if (told->engine[0])
        text_clean(program->engine, TEXT_SIZE, told->engine);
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

static void reporter_submit(struct reporter *reporter, struct change_run *run)
{
    reporter->alive_at = max_u64(reporter->alive_at, run->changes[run->count - 1].time);
    life_submit(reporter->life, run);
}

/* Any batch with a time shows that the process lived then, which dates its death for a stalled
 * daemon. */
static void reporter_note_life(struct reporter *reporter, const Wire__Batch *batch,
                               const struct time_window *window)
{
    const uint64_t time = max_u64(batch->time, batch->behind_at);
    if (!time)
        return;
    reporter->alive_at = max_u64(reporter->alive_at, time_window_clamp(window, time));
    reporter->parting = batch->last ? DISCONNECT_PARTED : batch->behind_at ? DISCONNECT_LOSSY : 0;
}

static const char *layers_take(struct connection *connection, const Wire__Message *message)
{
    struct reporter *reporter = connection->session;
    struct program *program = reporter->life->program;
    struct intake *intake = reporter->life->lives->intake;
    const Wire__Batch *batch = message->batch;
    const struct time_window before = {.earliest = reporter->ordered_time,
                                       .now = clock_ns(CLOCK_MONOTONIC),
                                       .offset = reporter->clock_offset};
    struct time_window window = before;
    struct change_run *run;

    const char *fault = decode_batch(&run, program, batch, &window);
    if (fault)
        return fault;
    intake_notify(intake, on_batch, program, batch);
    reporter->ordered_time = window.earliest;
    reporter_note_life(reporter, batch, &before);
    reporter_submit(reporter, run);

    for (size_t i = 0; !fault && i < batch->n_failures; i++)
        if (!(fault = decode_failure(&run, program, batch->failures[i], before)))
            reporter_submit(reporter, run);
    if (sequencer_is_full(&intake->sequencer))
        intake_release(intake, 0);
    return fault;
}

static void layers_forget(struct connection *connection)
{
    struct reporter *reporter = connection->session;
    struct life *life = reporter->life;
    const uint64_t time = lives_time_of_death(life->lives);

    reporter_disconnect(reporter, time);
    if (life->pidfd < 0)
        life_end(life, time);
}

static void layers_on_death(struct observer *observer, struct program *program)
{
    struct layers *layers = container_of(observer, struct layers, observer);
    struct reporter *reporter = annex_find(&layers->reporters, program);

    if (reporter && reporter->connection)
        reporter_disconnect(reporter, lives_time_of_death(layers->lives));
    annex_free(&layers->reporters, reporter);
}

static void layers_end_turn(struct handler *handler)
{
    lives_end_turn(container_of(handler, struct layers, handler)->lives);
}

static void layers_on_refusal(struct handler *handler, const struct peer *peer)
{
    const struct intake *intake = container_of(handler, struct layers, handler)->lives->intake;
    intake_notify(intake, on_refused_peer, peer);
}

void layers_open(struct layers *layers, struct lives *lives)
{
    *layers = (struct layers){
        .handler = {.body = WIRE__MESSAGE__BODY_BATCH,
                    .greet = layers_greet,
                    .take = layers_take,
                    .forget = layers_forget,
                    .end_turn = layers_end_turn,
                    .on_refusal = layers_on_refusal},
        .observer.on_death = layers_on_death,
        .lives = lives,
    };
    annexes_init(&layers->reporters);
    intake_observe(lives->intake, &layers->observer);
}

void layers_close(struct layers *layers)
{
    annex_for_each (struct reporter, reporter, &layers->reporters) {
        if (reporter->connection)
            reporter->connection->session = NULL;
        change_run_free(reporter->disconnect_run);
    }
    annexes_clear(&layers->reporters);
}
