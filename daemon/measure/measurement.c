#include "daemon/measure/measurement.h"

#include "common/array.h"
#include "common/proc.h"
#include "daemon/measure/state.h"
#include "proto/mark.h"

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

void measurement_begin(struct measurements *measurements, struct query *query)
{
    measurement_end(measurements, query->connection);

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
        return;
    }
    if (user->measurements++ == 0) {
        user->stacks.left = USER_STACK_BYTES_MAX;
        user->inventories.left = USER_INVENTORY_BYTES_MAX;
    }
    measurement->user = user;
    measurement->connection = query->connection;
    measurement->token = query->request->watch->token;
    measurement->keeps_stacks = query->request->watch->stacks;
    measurement->leaks.capacity = MEASUREMENT_LEAKS_MAX;
    measurement->largest.capacity = MEASUREMENT_LARGEST_MAX;
    map_init(&measurement->programs);
    inventory_init(&measurement->inventory, &user->inventories, &measurement->sites.unknown);
    sites_init(&measurement->sites, &user->stacks);
    list_append(&measurements->list, &measurement->link);
}

static void measurement_let_go(struct measurement *measurement, struct measured_program *measured)
{
    const struct program *program = side_table_owner(measured);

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
    inventory_clear(&measurement->inventory);
    sites_clear(&measurement->sites);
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
    for (size_t i = 0; i < ancestry->depth; i++)
        if (ancestry->pids[i] == measurement->connection->peer.pid)
            return true;
    return false;
}

static void measurement_enrol(struct measurement *measurement, struct program *program)
{
    measurement->program_count++;
    if (measurement->pid_count < PIDS_MAX &&
        array_reserve(measurement->pids, measurement->pid_capacity, measurement->pid_count + 1))
        measurement->pids[measurement->pid_count++] = program->pid;
    if (side_table_find(&measurement->programs, program))
        return;

    struct measured_program *measured =
        side_table_obtain(&measurement->programs, program, sizeof(*measured));
    if (!measured || !process_join_set(program->process, &measurement->set)) {
        side_table_remove(&measurement->programs, program);
        measurement->totals.incomplete = true;
        return;
    }
    measured->bound_process.pid = program->pid;
    measured->summed_at = program->started;
    measured->visible = peer_may_see(&measurement->connection->peer, program->uid);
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
        if (belongs)
            measurement_enrol(measurement, program);
    }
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
        if (peer->uid == measurement->connection->peer.uid || ancestry_has(&ancestry, measurement))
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
        summaries_offer(&in.measurement->exited, in.measurement, in.measured);
        measurement_let_go(in.measurement, in.measured);
        side_table_remove(&in.measurement->programs, program);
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

static void measurements_after_change(struct observer *observer, struct program *program,
                                      const struct change *change)
{
    (void)change;
    if (list_is_empty(&measurements_of(observer)->list))
        return;
    for (struct membership in = {.program = program}; membership_next(&in);)
        measured_after_change(in.measurement, in.measured);
}

/* The ledger charges widely shared memory only now. */
static void measurements_on_release(struct observer *observer)
{
    list_for_each (struct measurement, measurement, &measurements_of(observer)->list, link)
        inventory_mark(&measurement->inventory, measurement->set.used.value);
}

void measurements_open(struct measurements *measurements, struct intake *intake)
{
    *measurements = (struct measurements){.observer = {
                                              .on_hello = measurements_on_hello,
                                              .on_refused_peer = measurements_on_refused_peer,
                                              .on_batch = measurements_on_batch,
                                              .before_change = measurements_before_change,
                                              .on_record = measurements_on_record,
                                              .after_change = measurements_after_change,
                                              .on_release = measurements_on_release,
                                          }};
    list_init(&measurements->list);
    map_init(&measurements->users);
    intake_observe(intake, &measurements->observer);
}
