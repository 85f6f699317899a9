#include "daemon/query/grouping.h"

#include "daemon/base/side_table.h"
#include "daemon/ledger/sharing/share_group.h"
#include "daemon/query/usage.h"

#include <stdlib.h>
#include <string.h>

enum {
    PREFETCH_DISTANCE = 8
};

struct group_sum {
    Wire__Group *out;
    /* Of the shared object being looked at: */
    struct group_sum *next; /* that holds it */
    const struct charge *charge;
    uint32_t references;
    uint64_t largest, rss, other, layer;
};

/* Which group a process is in. */
struct membership {
    struct side_entry entry;
    struct group_sum *sum;
};

static char *program_key(struct program *program, Wire__Grouping by)
{
    switch (by) {
    case WIRE__GROUPING__GROUPING_UNIT:
        return program->identity.unit;
    case WIRE__GROUPING__GROUPING_CONTAINER:
        return program->identity.container;
    case WIRE__GROUPING__GROUPING_POD:
        return program->identity.pod;
    case WIRE__GROUPING__GROUPING_JOB:
        return program->identity.job;
    default:
        return program->name;
    }
}

static int by_key(const void *left, const void *right, void *grouping)
{
    struct program *a = *(struct program *const *)left;
    struct program *b = *(struct program *const *)right;
    const Wire__Grouping by = *(const Wire__Grouping *)grouping;

    return by == WIRE__GROUPING__GROUPING_USER ? compare_u64(a->process.uid, b->process.uid)
                                               : strcmp(program_key(a, by), program_key(b, by));
}

static void group_add_program(struct query *query, Wire__Group *group,
                              const struct program *program)
{
    const struct process *process = &program->process;

    group->processes++;
    group->allocations = count_add(group->allocations, process->totals.allocations);
    group->failures = count_add(group->failures, process->totals.failures);
    group->incomplete |=
        process->totals.incomplete || process->sample_incomplete || user_is_refused(program->user);
    for (const struct process_gpu *process_gpu = process->gpus; process_gpu;
         process_gpu = process_gpu->next)
        if (process_gpu_is_current(process_gpu))
            usage_add_process_gpu(query, group->usage, process_gpu);
}

static struct group_sum *member_group(const struct hash *memberships, const struct member *member)
{
    return ((struct membership *)side_table_find(memberships, member->charge.process_gpu->process))
        ->sum;
}

/* Takes `bytes` off the figures that the charge was added to. */
static void usage_take(Wire__Usage *usage, const struct charge *charge, uint64_t bytes)
{
    Wire__Bytes *place = charge->place == PLACE_DEVICE ? usage->device_local
                         : charge->place == PLACE_HOST ? usage->host
                                                       : NULL;

    usage->rss -= bytes;
    usage->shared -= bytes;
    if (place)
        place->value -= min_u64(place->value, bytes);
}

/* The plain sums have the object once for each holder. A group keeps the largest of those. */
static void groups_add_object(const struct hash *memberships, struct member *const *members,
                              uint32_t count)
{
    struct group_sum *sums = NULL;

    for (uint32_t i = 0; i < count; i++) {
        const struct charge *charge = &members[i]->charge;
        struct group_sum *sum = member_group(memberships, members[i]);
        if (!sum->references++) {
            sum->next = sums;
            sum->charge = charge;
            sums = sum;
        }
        sum->largest = max_u64(sum->largest, members[i]->size);
        sum->rss += charge->rss;
        if (members[i]->sampled)
            sum->other += charge->rss;
        else
            sum->layer = max_u64(sum->layer, charge->rss);
    }
    while (sums) {
        struct group_sum *sum = sums;
        sums = sum->next;
        Wire__Usage *usage = sum->out->usage;
        usage_take(usage, sum->charge, sum->rss - sum->largest);
        usage->shared -= sum->references < count ? 0 : sum->largest;
        if (usage->other)
            usage->other->value -= min_u64(
                usage->other->value, sum->other - min_u64(sum->other, sum->largest - sum->layer));
        *sum = (struct group_sum){.out = sum->out};
    }
}

/* Members lie all over memory, and waiting for them would be most of the time that this takes. */
static void share_group_prefetch(const struct share_group *share_group)
{
    for (size_t i = 0; share_group && i < min_u64(share_group->living, 2); i++) {
        __builtin_prefetch(&share_group->members[i]->record);
        __builtin_prefetch(&share_group->members[i]->size);
        __builtin_prefetch(&share_group->members[i]->charge);
        __builtin_prefetch(&share_group->members[i]->charge.groups);
    }
}

static void groups_add_shared(const struct hash *memberships, const struct ledger *ledger)
{
    uint32_t cursor = 0, ahead = 0;

    for (int i = 0; i < PREFETCH_DISTANCE; i++)
        pool_next(&ledger->share_group_pool, &ahead);
    for (const struct share_group *share_group;
         (share_group = pool_next(&ledger->share_group_pool, &cursor));) {
        share_group_prefetch(pool_next(&ledger->share_group_pool, &ahead));
        for (uint32_t i = 0; share_group->living > 1 && i < share_group->count; i++) {
            const struct member *member = share_group->members[i];
            if (member->record && member->charge.carries && member->charge.shared) {
                struct member *const *siblings;
                const uint32_t count = member_siblings(member, &siblings);
                groups_add_object(memberships, siblings, count);
            }
        }
    }
}

void grouping_fill(struct query *query, Wire__Snapshot *snapshot)
{
    const struct ledger *ledger = query->intake->ledger;
    Wire__Grouping by = query->request->snapshot->by;
    const size_t most = snapshot->n_processes;
    struct program **programs = arena_array(&query->arena, most, sizeof(*programs));
    struct group_sum *sums = arena_array(&query->arena, most, sizeof(*sums));
    snapshot->groups = arena_messages(&query->arena, &wire__group__descriptor, most);
    if (!programs || !sums || !snapshot->groups)
        return;

    size_t count = 0;
    list_for_each (struct process, process, &ledger->processes, link)
        if (process_is_present(process))
            programs[count++] = program_of(process);
    qsort_r(programs, count, sizeof(*programs), by_key, &by);

    struct hash memberships;
    side_table_init(&memberships);
    for (size_t i = 0; i < count; i++) {
        if (i == 0 || by_key(&programs[i - 1], &programs[i], &by) != 0) {
            Wire__Group *group = snapshot->groups[snapshot->n_groups];
            sums[snapshot->n_groups++] = (struct group_sum){.out = group};
            group->usage = usage_new(&query->arena);
            if (!group->usage)
                break;
            if (by == WIRE__GROUPING__GROUPING_USER)
                group->uid = programs[i]->process.uid;
            else if (by == WIRE__GROUPING__GROUPING_UNIT)
                group->unit = program_key(programs[i], by);
            else
                group->key = program_key(programs[i], by);
        }
        struct membership *membership =
            side_table_obtain(&memberships, &programs[i]->process, sizeof(*membership));
        if (!membership) {
            query->arena.failed = true;
            break;
        }
        membership->sum = &sums[snapshot->n_groups - 1];
        group_add_program(query, membership->sum->out, programs[i]);
    }
    if (!query->arena.failed)
        groups_add_shared(&memberships, ledger);
    side_table_clear(&memberships);
}
