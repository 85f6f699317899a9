#include "daemon/query/watch.h"

#include "daemon/query/watch_events.h"
#include "daemon/query/watch_report.h"
#include "proto/mark.h"

#include <stdlib.h>

enum {
    USER_WATCHES_MAX = 256,
    USER_STACK_BYTES_MAX = 32 * 1024 * 1024,
    USER_INVENTORY_BYTES_MAX = 256 * 1024 * 1024,
    ANCESTORS_MAX = 64,
    PIDS_MAX = 65536,
};

struct watch_user {
    struct annex annex;
    uint32_t watches;
    struct budget stacks, inventories;
};

/* A walk over the watches that one program is in. Set `program`, and zero the rest. */
struct membership {
    const struct program *program;
    size_t slot;
    struct watch *watch;
    struct watched *watched;
};

static bool membership_next(struct membership *in)
{
    while (in->program && in->slot < PROCESS_GROUPS_MAX) {
        struct group *group = in->program->process.groups[in->slot++];
        if (group) {
            in->watch = container_of(group, struct watch, group);
            in->watched = annex_find(&in->watch->programs, in->program);
            return true;
        }
    }
    return false;
}

static struct watches *watches_of(struct observer *observer)
{
    return container_of(observer, struct watches, observer);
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
    watch_end(watches, query->connection);

    struct watch *watch = calloc(1, sizeof(*watch));
    struct watch_user *user =
        watch ? annex_obtain(&watches->users, query->connection->user, sizeof(*user)) : NULL;
    if (!user || user->watches == USER_WATCHES_MAX) {
        query->arena.failed = !user;
        query_refuse(query, WIRE__STATUS__STATUS_BUSY,
                     "this user already measures %d commands at once; wait for one to end",
                     USER_WATCHES_MAX);
        free(watch);
        return;
    }
    if (user->watches++ == 0) {
        user->stacks.left = USER_STACK_BYTES_MAX;
        user->inventories.left = USER_INVENTORY_BYTES_MAX;
    }
    watch->user = user;
    watch->connection = query->connection;
    watch->token = query->request->watch->token;
    watch->keeps_stacks = query->request->watch->stacks;
    watch->leaks.capacity = WATCH_LEAKS_MAX;
    watch->largest.capacity = WATCH_LARGEST_MAX;
    annexes_init(&watch->programs);
    inventory_init(&watch->inventory, &user->inventories);
    sites_init(&watch->sites, &user->stacks);
    list_append(&watches->list, &watch->link);
}

static void watch_let_go(struct watch *watch, struct watched *watched)
{
    struct process *process = &((struct program *)watched->annex.owner)->process;

    for (size_t slot = 0; slot < PROCESS_GROUPS_MAX; slot++)
        if (process->groups[slot] == &watch->group)
            process->groups[slot] = NULL;
    sites_clear_map(&watch->sites, &watched->sites);
}

void watch_end(struct watches *watches, const struct connection *connection)
{
    struct watch *watch = watch_of(watches, connection);
    if (!watch)
        return;

    annex_for_each (struct watched, watched, &watch->programs)
        watch_let_go(watch, watched);
    annexes_clear(&watch->programs);
    inventory_clear(&watch->inventory);
    sites_clear(&watch->sites);
    if (--watch->user->watches == 0)
        annex_free(&watches->users, watch->user);
    list_remove(&watch->link);
    if (list_is_empty(&watches->list))
        annexes_clear(&watches->users);
    free(watch->pids);
    free(watch);
}

void watch_report(struct watches *watches, struct query *query)
{
    struct watch *watch = watch_of(watches, query->connection);

    if (watch)
        watch_answer(watch, query);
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
    while (ancestry->depth < ANCESTORS_MAX && (pid = peer_read_parent(pid)))
        ancestry->pids[ancestry->depth++] = pid;
}

static bool ancestry_has(const struct ancestry *ancestry, const struct watch *watch)
{
    for (size_t i = 0; i < ancestry->depth; i++)
        if (ancestry->pids[i] == watch->connection->peer.pid)
            return true;
    return false;
}

static void watch_note_pid(struct watch *watch, uint32_t pid)
{
    const size_t count = watch->pid_count;

    if ((count & (count - 1)) == 0) {
        uint32_t *pids =
            count < PIDS_MAX ? reallocarray(watch->pids, count ? 2 * count : 1, sizeof(pid)) : NULL;
        if (!pids)
            return;
        watch->pids = pids;
    }
    watch->pids[watch->pid_count++] = pid;
}

static void watch_enrol(struct watch *watch, struct program *program)
{
    struct process *process = &program->process;
    size_t slot = 0;

    watch->program_count++;
    watch_note_pid(watch, process->pid);
    if (annex_find(&watch->programs, program))
        return;
    while (slot < PROCESS_GROUPS_MAX && process->groups[slot])
        slot++;
    struct watched *watched = slot < PROCESS_GROUPS_MAX
                                  ? annex_obtain(&watch->programs, program, sizeof(*watched))
                                  : NULL;
    if (!watched) {
        watch->totals.incomplete = true;
        return;
    }
    process->groups[slot] = &watch->group;
    watched->tenant.pid = process->pid;
    watched->summed_at = program->started;
    watched->visible = peer_may_see(&watch->connection->peer, process->uid);
}

/*
 * Puts a new program in the watches whose token or mark it has, or whose owner it descends from.
 * Any may be missing: a program may clear its environment and limits, or end before /proc is read.
 */
static void watches_on_hello(struct observer *observer, struct program *program,
                             const Wire__Program *told)
{
    const struct watches *watches = watches_of(observer);
    struct ancestry ancestry;

    if (list_is_empty(&watches->list))
        return;
    ancestry_read(&ancestry, program->process.pid);
    list_for_each (struct watch, watch, &watches->list, link) {
        bool belongs =
            ancestry_has(&ancestry, watch) || (told->mark == mark_of_token(watch->token) &&
                                               program->process.uid == watch->connection->peer.uid);
        for (size_t i = 0; i < told->n_watches && i < PROCESS_GROUPS_MAX; i++)
            belongs |= told->watches[i] == watch->token;
        if (belongs)
            watch_enrol(watch, program);
    }
}

/* It never said who it is. Another user's counts only if /proc shows that it is a descendant. */
static void watches_on_refused_peer(struct observer *observer, const struct peer *peer)
{
    const struct watches *watches = watches_of(observer);
    struct ancestry ancestry;

    if (list_is_empty(&watches->list))
        return;
    ancestry_read(&ancestry, peer->pid);
    list_for_each (struct watch, watch, &watches->list, link)
        if (peer->uid == watch->connection->peer.uid || ancestry_has(&ancestry, watch))
            watch->blind_spots |= WIRE__BLIND_SPOT__BLIND_SPOT_REFUSED;
}

static void watches_on_batch(struct observer *observer, struct program *program,
                             const Wire__Batch *batch)
{
    (void)observer;
    for (struct membership in = {.program = program}; membership_next(&in);)
        watched_on_batch(in.watch, in.watched, batch);
}

static void watches_before_change(struct observer *observer, struct program *program,
                                  const struct change *change)
{
    if (list_is_empty(&watches_of(observer)->list))
        return;
    for (struct membership in = {.program = program}; membership_next(&in);) {
        watched_before_change(in.watch, in.watched, change);
        if (change->kind != CHANGE_EXIT)
            continue;
        /* The layer's records have ended with its connection. */
        summaries_offer(&in.watch->exited, in.watch, in.watched);
        watch_let_go(in.watch, in.watched);
        annex_free(&in.watch->programs, in.watched);
    }
}

static void watches_on_record(struct observer *observer, const struct record *record,
                              enum record_event event, uint64_t time)
{
    if (list_is_empty(&watches_of(observer)->list) || (record->flags & OBJECT_SAMPLED))
        return;
    for (struct membership in = {.program = program_of(record->device->process)};
         membership_next(&in);)
        watched_on_record(in.watch, in.watched, record, event, time);
}

static void watches_after_change(struct observer *observer, struct program *program,
                                 const struct change *change)
{
    (void)change;
    if (list_is_empty(&watches_of(observer)->list))
        return;
    for (struct membership in = {.program = program}; membership_next(&in);)
        watched_after_change(in.watch, in.watched);
}

/* The ledger charges widely shared memory only now. */
static void watches_on_release(struct observer *observer)
{
    list_for_each (struct watch, watch, &watches_of(observer)->list, link)
        inventory_mark(&watch->inventory, watch->group.used.value);
}

void watches_open(struct watches *watches, struct intake *intake)
{
    *watches = (struct watches){.observer = {
                                    .on_hello = watches_on_hello,
                                    .on_refused_peer = watches_on_refused_peer,
                                    .on_batch = watches_on_batch,
                                    .before_change = watches_before_change,
                                    .on_record = watches_on_record,
                                    .after_change = watches_after_change,
                                    .on_release = watches_on_release,
                                }};
    list_init(&watches->list);
    annexes_init(&watches->users);
    intake_observe(intake, &watches->observer);
}
