#include "daemon/measure/measurement.h"

#include "common/array.h"
#include "common/proc.h"
#include "daemon/intake/layers.h"
#include "daemon/measure/state.h"
#include "proto/mark.h"

#include <inttypes.h>
#include <stdlib.h>

enum {
    USER_MEASUREMENTS_MAX = 256,
    USER_STACK_BYTES_MAX = 32 * 1024 * 1024,
    USER_INVENTORY_BYTES_MAX = 256 * 1024 * 1024,
    ANCESTORS_MAX = 64,
    PIDS_MAX = 65536,
};

struct measurement_user {
    struct map_entry entry;
    uint32_t measurements;
    struct memory_limit stacks, inventories;
};

/* A walk over the measurements that one program is in. Set `program`, and zero the rest. */
struct membership {
    const struct program *program;
    size_t slot;
    struct measurement *measurement;
    struct measured_program *measured;
};

static bool membership_next(struct membership *in)
{
    while (in->program && in->slot < PROCESS_SETS_MAX) {
        struct process_set *set = process_set_at(in->program->process, in->slot++);
        if (set) {
            in->measurement = container_of(set, struct measurement, set);
            in->measured = side_table_find(&in->measurement->programs, in->program);
            return true;
        }
    }
    return false;
}

static struct measurements *measurements_of(struct observer *observer)
{
    return container_of(observer, struct measurements, observer);
}

static struct measurement *measurement_of(const struct measurements *measurements,
                                          const struct connection *connection)
{
    list_for_each (struct measurement, measurement, &measurements->list, link)
        if (measurement->connection == connection)
            return measurement;
    return NULL;
}

/* NULL if it is past the user's limit, or without memory. */
static struct measurement *measurement_new(struct measurements *measurements, struct query *query)
{
    struct measurement *measurement = calloc(1, sizeof(*measurement));
    struct measurement_user *user =
        measurement
            ? side_table_obtain(&measurements->users, query->connection->user, sizeof(*user))
            : NULL;
    if (!user || user->measurements == USER_MEASUREMENTS_MAX) {
        query->arena.failed = !user;
        query_refuse(query, WIRE__STATUS__STATUS_BUSY,
                     "this user already measures %d commands at once; wait for one to end",
                     USER_MEASUREMENTS_MAX);
        free(measurement);
        return NULL;
    }
    if (user->measurements++ == 0) {
        user->stacks.left = USER_STACK_BYTES_MAX;
        user->inventories.left = USER_INVENTORY_BYTES_MAX;
    }
    measurement->user = user;
    measurement->connection = query->connection;
    measurement->token = query->request->watch->token;
    measurement->began = clock_ns(CLOCK_MONOTONIC);
    measurement->keeps_stacks = query->request->watch->stacks;
    measurement->leaks.capacity = MEASUREMENT_LEAKS_MAX;
    measurement->largest.capacity = MEASUREMENT_LARGEST_MAX;
    measurement->leaks.viewer = measurement->largest.viewer = query->connection->peer.uid;
    map_init(&measurement->programs);
    roster_init(&measurement->roster, &user->inventories);
    inventory_init(&measurement->inventory, &user->inventories, &measurement->sites.unknown,
                   measurement->began);
    sites_init(&measurement->sites, &user->stacks);
    list_append(&measurements->list, &measurement->link);
    return measurement;
}

/* NULL if the program is in too many measurements, or without memory. */
static struct measured_program *measurement_take_in(struct measurement *measurement,
                                                    const struct program *program)
{
    struct measured_program *measured = side_table_find(&measurement->programs, program);
    if (measured)
        return measured;

    measured = side_table_obtain(&measurement->programs, program, sizeof(*measured));
    if (!measured || !process_join_set(program->process, &measurement->set)) {
        side_table_remove(&measurement->programs, program);
        return NULL;
    }
    measured->bound_process.pid = program->pid;
    measured->summed_at = program->started;
    measured->visible = peer_may_see(&measurement->connection->peer, program->uid);
    return measured;
}

/* Takes in a program that has the layer. */
static void measurement_enrol(struct measurement *measurement, const struct program *program)
{
    struct measured_program *measured = measurement_take_in(measurement, program);

    measurement->program_count++;
    if (measurement->pid_count < PIDS_MAX &&
        array_reserve(measurement->pids, measurement->pid_capacity, measurement->pid_count + 1))
        measurement->pids[measurement->pid_count++] = program->pid;
    measurement->totals.incomplete |= !measured;
    if (measured) {
        measured->has_layer = true;
        measured->run.runs = 1;
    }
}

/* Returns false if it has refused. */
static bool measurement_attach(struct measurement *measurement, struct query *query)
{
    const uint32_t pid = query->request->watch->pid;
    const uint32_t uid = query->connection->peer.uid;
    struct program *program = query_find_program(query, pid);
    if (!program)
        return false;

    if (measurement->keeps_stacks && uid != 0 && uid != program->uid) {
        query_refuse(query, WIRE__STATUS__STATUS_DENIED,
                     "permission denied: only the user of process %" PRIu32
                     ", or root, may turn its stacks on",
                     pid);
        return false;
    }
    measurement->set.joined_late = true;
    struct measured_program *measured = measurement_take_in(measurement, program);
    if (!measured) {
        query_refuse(query, WIRE__STATUS__STATUS_BUSY,
                     "process %" PRIu32 " is in %d measurements already; wait for one to end", pid,
                     PROCESS_SETS_MAX);
        return false;
    }
    if (process_status(program->process).has_device)
        measurement_enrol(measurement, program);
    measurement->attachment.pid = pid;
    attachment_begin(measurement, measured);
    if (measurement->keeps_stacks)
        layers_order_stacks(program, true);
    return true;
}

/* NULL if it has refused. */
static struct measurement *measurement_start(struct measurements *measurements, struct query *query)
{
    measurement_end(measurements, query->connection);

    struct measurement *measurement = measurement_new(measurements, query);
    if (!measurement)
        return NULL;
    if (query->request->watch->pid && !measurement_attach(measurement, query)) {
        measurement_end(measurements, query->connection);
        return NULL;
    }
    if (scanner_covers(measurements->scanner, query->connection->peer.uid)) {
        sampled_note(measurement, measurement->began);
        scanner_sample_faster(measurements->scanner);
    }
    return measurement;
}

void measurement_begin(struct measurements *measurements, struct query *query)
{
    struct slice slice = slice_begin();
    struct measurement *measurement = query->progress =
        query->progress ?: measurement_start(measurements, query);

    if (measurement && measurement->attachment.pid)
        query->unfinished = !attachment_adopt(measurement, &slice);
}

static void measurement_let_go(struct measurement *measurement, struct measured_program *measured)
{
    struct program *program = (struct program *)side_table_owner(measured);

    if (measurement->attachment.pid && measurement->keeps_stacks)
        layers_order_stacks(program, false);
    process_leave_set(program->process, &measurement->set);
    sites_clear_map(&measurement->sites, &measured->sites);
}

void measurement_end(struct measurements *measurements, const struct connection *connection)
{
    struct measurement *measurement = measurement_of(measurements, connection);
    if (!measurement)
        return;

    map_for_each (struct measured_program, measured, &measurement->programs)
        measurement_let_go(measurement, measured);
    map_clear(&measurement->programs);
    peak_sum_clear(&measurement->peak_sum);
    attachment_clear_report(&measurement->attachment);
    stock_release(measurement->attachment.last_stock);
    inventory_clear(&measurement->inventory);
    sites_clear(&measurement->sites);
    roster_clear(&measurement->roster);
    if (--measurement->user->measurements == 0)
        side_table_remove(&measurements->users, side_table_owner(measurement->user));
    list_remove(&measurement->link);
    if (list_is_empty(&measurements->list))
        map_clear(&measurements->users);
    free(measurement->pids);
    free(measurement);
}

void measurement_report(struct measurements *measurements, struct query *query)
{
    struct measurement *measurement = measurement_of(measurements, query->connection);

    if (measurement)
        measurement_answer(measurement, query);
    else
        query_refuse(query, WIRE__STATUS__STATUS_NOT_FOUND, "this connection watches no command");
}

struct ancestry {
    size_t depth;
    uint32_t pids[ANCESTORS_MAX];
};

static void ancestry_read(struct ancestry *ancestry, uint32_t pid)
{
    ancestry->depth = 0;
    while (ancestry->depth < ANCESTORS_MAX && (pid = proc_read_status(pid).parent))
        ancestry->pids[ancestry->depth++] = pid;
}

static bool ancestry_has(const struct ancestry *ancestry, const struct measurement *measurement)
{
    for (size_t i = 0; i < ancestry->depth && !measurement->attachment.pid; i++)
        if (ancestry->pids[i] == measurement->connection->peer.pid)
            return true;
    return false;
}

/*
 * Puts a new program in each measurement whose token or mark it has, or whose client it descends
 * from. One sign is enough: it may clear its environment and limits, or end before /proc is read.
 */
static void measurements_on_hello(struct observer *observer, struct program *program,
                                  const Wire__Program *reported)
{
    const struct measurements *measurements = measurements_of(observer);
    struct ancestry ancestry;

    if (list_is_empty(&measurements->list))
        return;
    ancestry_read(&ancestry, program->pid);
    list_for_each (struct measurement, measurement, &measurements->list, link) {
        bool belongs = ancestry_has(&ancestry, measurement) ||
                       (reported->mark == mark_of_token(measurement->token) &&
                        program->uid == measurement->connection->peer.uid);
        for (size_t i = 0; i < reported->n_watches && i < PROCESS_SETS_MAX; i++)
            belongs |= reported->watches[i] == measurement->token;
        if (measurement->attachment.pid ? side_table_find(&measurement->programs, program) != NULL
                                        : belongs)
            measurement_enrol(measurement, program);
    }
}

static void measurements_on_sighting(struct observer *observer, struct program *program)
{
    const struct measurements *measurements = measurements_of(observer);
    struct ancestry ancestry;

    if (list_is_empty(&measurements->list))
        return;
    ancestry_read(&ancestry, program->pid);
    list_for_each (struct measurement, measurement, &measurements->list, link)
        if (ancestry_has(&ancestry, measurement) && !measurement_take_in(measurement, program))
            measurement->sampled.interrupted = true;
}

/*
 * A refused peer sent no hello, so it may belong to any measurement of its user. It belongs to
 * another user's only if /proc shows that it is a descendant.
 */
static void measurements_on_refused_peer(struct observer *observer, const struct peer *peer)
{
    const struct measurements *measurements = measurements_of(observer);
    struct ancestry ancestry;

    if (list_is_empty(&measurements->list))
        return;
    ancestry_read(&ancestry, peer->pid);
    list_for_each (struct measurement, measurement, &measurements->list, link)
        if (measurement->attachment.pid ? peer->pid == measurement->attachment.pid
                                        : peer->uid == measurement->connection->peer.uid ||
                                              ancestry_has(&ancestry, measurement))
            measurement->blind_spots |= WIRE__BLIND_SPOT__BLIND_SPOT_REFUSED;
}

static void measurements_on_batch(struct observer *observer, struct program *program,
                                  const Wire__Batch *batch)
{
    (void)observer;
    for (struct membership in = {.program = program}; membership_next(&in);)
        measured_on_batch(in.measurement, in.measured, batch);
}

static void measurements_before_change(struct observer *observer, struct program *program,
                                       const struct change *change)
{
    if (list_is_empty(&measurements_of(observer)->list))
        return;
    for (struct membership in = {.program = program}; membership_next(&in);) {
        measured_before_change(in.measurement, in.measured, change);
        if (change->kind != CHANGE_EXIT)
            continue;
        /* The layer's records have ended with its connection. */
        if (in.measured->has_layer) {
            summaries_offer(&in.measurement->exited, in.measurement, in.measured);
            measured_tell_roster(in.measurement, in.measured);
        }
        measurement_let_go(in.measurement, in.measured);
        side_table_remove(&in.measurement->programs, program);
        if (in.measurement->sampled.is_covered && map_is_empty(&in.measurement->programs))
            sampled_note(in.measurement, change->time);
    }
}

static void measurements_on_record(struct observer *observer, const struct record *record,
                                   enum record_event event, uint64_t time)
{
    if (list_is_empty(&measurements_of(observer)->list) || (record->flags & OBJECT_SAMPLED))
        return;
    for (struct membership in = {.program = record_program(record)}; membership_next(&in);)
        measured_on_record(in.measurement, in.measured, record, event, time);
}

static void measurements_on_eviction(struct observer *observer, const struct eviction *eviction)
{
    if (list_is_empty(&measurements_of(observer)->list))
        return;
    for (struct membership in = {.program = record_program(&eviction->resource->record)};
         membership_next(&in);)
        inventory_evict(&in.measurement->inventory, eviction);
}

static void measurements_after_scan(struct measurements *measurements, const struct change *change)
{
    list_for_each (struct measurement, measurement, &measurements->list, link) {
        if (change->kind == CHANGE_SCANNER_GONE) {
            measurement->sampled.interrupted |= measurement->sampled.is_covered;
        } else if (change->handle == COVERS_ALL ||
                   change->handle == measurement->connection->peer.uid) {
            sampled_note(measurement, change->latest);
            scanner_sample_faster(measurements->scanner);
        }
    }
}

static void measurements_after_change(struct observer *observer, struct program *program,
                                      const struct change *change)
{
    if (list_is_empty(&measurements_of(observer)->list))
        return;
    if (!program)
        measurements_after_scan(measurements_of(observer), change);
    for (struct membership in = {.program = program}; membership_next(&in);)
        measured_after_change(in.measurement, in.measured, change);
}

/* The ledger charges widely shared memory only now. */
static void measurements_on_release(struct observer *observer)
{
    const struct measurements *measurements = measurements_of(observer);

    list_for_each (struct measurement, measurement, &measurements->list, link) {
        inventory_mark(&measurement->inventory, measurement->set.used.value);
        measurement_note_level(measurement, measurements->intake->applied_until);
    }
}

void measurements_open(struct measurements *measurements, struct intake *intake,
                       struct scanner *scanner)
{
    *measurements = (struct measurements){
        .observer =
            {
                .on_hello = measurements_on_hello,
                .on_sighting = measurements_on_sighting,
                .on_refused_peer = measurements_on_refused_peer,
                .hears_record_changes = true,
                .on_batch = measurements_on_batch,
                .before_change = measurements_before_change,
                .on_record = measurements_on_record,
                .on_eviction = measurements_on_eviction,
                .after_change = measurements_after_change,
                .on_release = measurements_on_release,
            },
        .intake = intake,
        .scanner = scanner,
    };
    list_init(&measurements->list);
    map_init(&measurements->users);
    intake_observe(intake, &measurements->observer);
}
