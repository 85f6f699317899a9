#include "daemon/query/watch.h"

#include "daemon/ledger/family.h"
#include "daemon/ledger/record.h"
#include "proto/mark.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    USER_WATCHES_MAX = 256,
    LEAKS_MAX = 100,
    LARGEST_MAX = 10,
    ANCESTORS_MAX = 64,
};

struct entry {
    uint64_t size, handle;
    uint64_t origin; /* of shareable memory; else 0 */
    uint32_t type, pid, gpu;
    int32_t heap;
    uint16_t flags;
    char name[TEXT_SIZE];
};

struct watch {
    struct group group;
    struct list link;
    const struct connection *connection;
    uint64_t token;
    uint32_t processes;
    struct totals totals; /* but for the peak, which is the group's */
    bool internal_known;
    uint64_t leaked_count, held_at_exit;
    uint64_t leaked_again; /* bytes of listed leaks that a further holder leaked too */
    /* Each largest first. Objects enter when they end, since names come after allocation. */
    size_t leak_count, largest_count;
    struct entry leaks[LEAKS_MAX], largest[LARGEST_MAX];
};

static struct watch *watch_at(const struct program *program, size_t slot)
{
    struct group *group = program->process.groups[slot];
    return group ? container_of(group, struct watch, group) : NULL;
}

static struct watch *watch_of(const struct watches *watches, const struct connection *connection)
{
    list_for_each (struct watch, watch, &watches->list, link)
        if (watch->connection == connection)
            return watch;
    return NULL;
}

void watch_begin(struct watches *watches, struct query *query)
{
    struct connection *connection = query->connection;

    watch_end(watches, connection);
    uint32_t count = 0;
    list_for_each (struct watch, other, &watches->list, link)
        count += other->connection->user == connection->user;
    if (count == USER_WATCHES_MAX) {
        query_refuse(query, WIRE__STATUS__STATUS_BUSY,
                     "this user already measures %d commands at once; wait for one to end",
                     USER_WATCHES_MAX);
        return;
    }
    struct watch *watch = calloc(1, sizeof(*watch));
    if (!watch) {
        query->arena.failed = true;
        return;
    }
    watch->connection = connection;
    watch->token = query->request->watch->token;
    list_append(&watches->list, &watch->link);
}

void watch_end(struct watches *watches, const struct connection *connection)
{
    struct watch *watch = watch_of(watches, connection);
    if (!watch)
        return;

    list_for_each (struct process, process, &watches->ledger->processes, link)
        for (size_t slot = 0; slot < PROCESS_GROUPS_MAX; slot++)
            if (process->groups[slot] == &watch->group)
                process->groups[slot] = NULL;
    list_remove(&watch->link);
    free(watch);
}

/*
 * Puts a new program in the watches whose token or mark it has, or whose owner it descends from.
 * Any may be missing: a program may clear its environment and limits, or end before /proc is read.
 */
static void watches_enrol(struct observer *observer, struct program *program,
                          const Wire__Program *told)
{
    const struct watches *watches = container_of(observer, struct watches, observer);
    if (list_is_empty(&watches->list))
        return;

    uint32_t ancestors[ANCESTORS_MAX];
    size_t depth = 0;
    for (uint32_t pid = program->process.pid;
         depth < ANCESTORS_MAX && (pid = peer_read_parent(pid));)
        ancestors[depth++] = pid;

    size_t slot = 0;
    list_for_each (struct watch, watch, &watches->list, link) {
        bool belongs = told->mark == mark_of_token(watch->token) &&
                       program->process.uid == watch->connection->peer.uid;
        for (size_t i = 0; i < told->n_watches && i < PROCESS_GROUPS_MAX; i++)
            belongs |= told->watches[i] == watch->token;
        for (size_t i = 0; i < depth; i++)
            belongs |= ancestors[i] == watch->connection->peer.pid;
        if (belongs && slot < PROCESS_GROUPS_MAX) {
            program->process.groups[slot++] = &watch->group;
            watch->processes++;
        } else if (belongs) {
            watch->totals.incomplete = true;
        }
    }
}

static struct entry entry_of(const struct record *record)
{
    const char *name = record_name(record);
    struct entry entry = {
        .size = record->size,
        .handle = record->handle,
        .origin = record->member ? record->member->origin : 0,
        .type = record->type,
        .pid = record->device->process->pid,
        .gpu = record->device->stake->gpu->id,
        .heap = record->heap,
        .flags = record->flags,
    };
    snprintf(entry.name, TEXT_SIZE, "%s", name ? name : "");
    return entry;
}

/* Returns false if it is there already, by another reference. Its allocator describes it best. */
static bool ranking_offer(struct entry *entries, size_t *count, size_t capacity,
                          const struct record *record)
{
    for (size_t i = 0; record->member && i < *count; i++) {
        if (entries[i].origin != record->member->origin)
            continue;
        if (!(record->flags & OBJECT_IMPORTED) && entries[i].size == record->size)
            entries[i] = entry_of(record);
        return false;
    }
    if (*count == capacity && entries[capacity - 1].size >= record->size)
        return true;
    size_t place = *count < capacity ? (*count)++ : capacity - 1;
    for (; place > 0 && entries[place - 1].size < record->size; place--)
        entries[place] = entries[place - 1];
    entries[place] = entry_of(record);
    return true;
}

/* Whether another reference in the watch keeps the record's object alive. */
static bool watch_holds_again(const struct watch *watch, const struct record *record)
{
    struct member *const *fellows;
    const uint32_t count = record->member ? member_fellows(record->member, &fellows) : 0;

    for (uint32_t i = 0; i < count; i++)
        for (size_t slot = 0; fellows[i] != record->member && slot < PROCESS_GROUPS_MAX; slot++)
            if (fellows[i]->record->device->process->groups[slot] == &watch->group)
                return true;
    return false;
}

static bool watch_lists(const struct watch *watch, const struct record *record)
{
    return (record->flags & OBJECT_COUNTED) &&
           peer_may_see(&watch->connection->peer, record->device->process->uid);
}

static void watch_on_record(struct watch *watch, const struct program *program,
                            const struct record *record, enum record_event event)
{
    watch->internal_known |= program->process.internal_known;
    watch->totals.incomplete |= program->process.totals.incomplete;
    if (event != RECORD_ENDING || !(record->flags & OBJECT_COUNTED))
        return;

    if (program->disconnecting && !(record->flags & OBJECT_INTERNAL) &&
        !watch_holds_again(watch, record))
        watch->held_at_exit = count_add(watch->held_at_exit, record->size);
    const bool listed = watch_lists(watch, record);
    if (record->flags & OBJECT_LEAKED) {
        if (!listed || ranking_offer(watch->leaks, &watch->leak_count, LEAKS_MAX, record))
            watch->leaked_count++;
        else
            watch->leaked_again = count_add(watch->leaked_again, record->size);
    }
    if (listed)
        ranking_offer(watch->largest, &watch->largest_count, LARGEST_MAX, record);
}

static void watches_on_record(struct observer *observer, const struct record *record,
                              enum record_event event, uint64_t time)
{
    const struct program *program = program_of(record->device->process);
    (void)time;
    if (list_is_empty(&container_of(observer, struct watches, observer)->list))
        return;
    for (size_t slot = 0; slot < PROCESS_GROUPS_MAX; slot++)
        if (watch_at(program, slot))
            watch_on_record(watch_at(program, slot), program, record, event);
}

static void count_add_growth(uint64_t *sum, uint64_t before, uint64_t after)
{
    *sum = count_add(*sum, after - min_u64(before, after));
}

static void watches_before_change(struct observer *observer, struct program *program,
                                  const struct change *change)
{
    (void)observer;
    if (change->kind != CHANGE_SUMMARY)
        return;

    const struct totals *before = &program->process.totals;
    const struct totals *after = &change->summary->totals;

    for (size_t slot = 0; slot < PROCESS_GROUPS_MAX; slot++) {
        struct watch *watch = watch_at(program, slot);
        if (!watch)
            continue;
        count_add_growth(&watch->totals.allocations, before->allocations, after->allocations);
        count_add_growth(&watch->totals.failures, before->failures, after->failures);
        count_add_growth(&watch->totals.leaked, before->leaked, after->leaked);
        watch->totals.incomplete |= before->incomplete || after->incomplete;
    }
}

static size_t report_objects(struct query *query, Wire__Object ***out, const struct entry *entries,
                             size_t count)
{
    *out = arena_messages(&query->arena, &wire__object__descriptor, count);
    for (size_t i = 0; *out && i < count; i++) {
        Wire__Object *object = (*out)[i];
        object->size = entries[i].size;
        object->handle = entries[i].handle;
        object->type = entries[i].type;
        object->pid = entries[i].pid;
        object->gpu = entries[i].gpu;
        object->heap = entries[i].heap;
        object->internal = (entries[i].flags & OBJECT_INTERNAL) != 0;
        object->estimated = (entries[i].flags & OBJECT_ESTIMATED) != 0;
        object->imported = (entries[i].flags & OBJECT_IMPORTED) != 0;
        object->name = arena_string(&query->arena, entries[i].name);
    }
    return count;
}

/* With the objects of descendants that are still running. */
static void report_largest(struct query *query, Wire__WatchReport *report,
                           const struct watch *watch)
{
    struct entry largest[LARGEST_MAX];
    size_t count = watch->largest_count;

    for (size_t i = 0; i < count; i++)
        largest[i] = watch->largest[i];
    list_for_each (struct process, process, &query->intake->ledger->processes, link)
        for (size_t slot = 0; slot < PROCESS_GROUPS_MAX; slot++)
            if (process->groups[slot] == &watch->group)
                process_for_each_record (record, process)
                    if (watch_lists(watch, record))
                        ranking_offer(largest, &count, LARGEST_MAX, record);
    report->n_largest = report_objects(query, &report->largest, largest, count);
}

static void report_heaps(struct query *query, Wire__WatchReport *report, const struct group *group)
{
    report->heaps =
        arena_messages(&query->arena, &wire__heap_peak__descriptor, GROUP_GPUS_MAX * HEAPS_MAX);

    for (size_t i = 0; report->heaps && i < GROUP_GPUS_MAX && group->gpus[i].gpu; i++) {
        const struct gpu *gpu = group->gpus[i].gpu;
        for (uint32_t heap = 0; heap < HEAPS_MAX; heap++) {
            if (!group->gpus[i].heaps[heap].high)
                continue;
            Wire__HeapPeak *out = report->heaps[report->n_heaps++];
            out->gpu = gpu->id;
            out->gpu_name = (char *)gpu->info.name;
            out->heap = heap;
            out->device_local = gpu->info.heaps[heap].device_local;
            out->peak = group->gpus[i].heaps[heap].high;
        }
    }
}

void watch_report(struct watches *watches, struct query *query)
{
    const struct watch *watch = watch_of(watches, query->connection);
    if (!watch) {
        query_refuse(query, WIRE__STATUS__STATUS_NOT_FOUND, "this connection watches no command");
        return;
    }
    Wire__WatchReport *report = arena_message(&query->arena, &wire__watch_report__descriptor);
    if (!report)
        return;

    report->processes = watch->processes;
    report->peak = watch->group.used.high;
    report->allocations = watch->totals.allocations;
    report->failures = watch->totals.failures;
    report->internal_peak = watch->internal_known ? (int64_t)watch->group.internal.high : -1;
    report->leaked = watch->totals.leaked - min_u64(watch->totals.leaked, watch->leaked_again);
    report->leaked_count = watch->leaked_count;
    report->held_at_exit = watch->held_at_exit;
    report->incomplete = watch->totals.incomplete || user_is_refused(query->connection->user);
    report->n_leaks = report_objects(query, &report->leaks, watch->leaks, watch->leak_count);
    report_largest(query, report, watch);
    report_heaps(query, report, &watch->group);
    query->reply.watch_report = report;
}

void watches_open(struct watches *watches, struct intake *intake)
{
    *watches = (struct watches){
        .observer = {.on_hello = watches_enrol,
                     .before_change = watches_before_change,
                     .on_record = watches_on_record},
        .ledger = intake->ledger,
    };
    list_init(&watches->list);
    intake_observe(intake, &watches->observer);
}
