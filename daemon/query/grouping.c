#include "daemon/query/grouping.h"

#include "daemon/base/annex.h"
#include "daemon/ledger/family.h"
#include "daemon/query/usage.h"

#include <stdlib.h>
#include <string.h>

struct group_sum {
    Wire__Group *out;
    /* Of the shared object being looked at: */
    uint32_t references;
    uint64_t largest;
};

/* Which group a process is in. */
struct membership {
    struct annex annex;
    struct group_sum *sum;
};

static int by_user(const void *left, const void *right)
{
    return compare_u64((*(struct program *const *)left)->process.uid,
                       (*(struct program *const *)right)->process.uid);
}

static int by_unit(const void *left, const void *right)
{
    return strcmp((*(struct program *const *)left)->unit, (*(struct program *const *)right)->unit);
}

static void group_add_program(Wire__Group *group, const struct program *program)
{
    const struct process *process = &program->process;

    group->processes++;
    group->allocations = count_add(group->allocations, process->totals.allocations);
    group->failures = count_add(group->failures, process->totals.failures);
    group->incomplete |= process->totals.incomplete || user_is_refused(program->user);
    for (const struct stake *stake = process->stakes; stake; stake = stake->next)
        usage_add_stake(group->usage, process, stake);
    /* What processes share is put back object by object. */
    group->usage->rss -= group->usage->shared;
    group->usage->shared = 0;
}

static struct group_sum *member_group(const struct hash *memberships, const struct member *member)
{
    return ((struct membership *)annex_find(memberships, member->record->device->process))->sum;
}

static void groups_add_object(const struct hash *memberships, struct member *const *members,
                              uint32_t count)
{
    for (uint32_t i = 0; i < count; i++) {
        struct group_sum *sum = member_group(memberships, members[i]);
        sum->references++;
        sum->largest = max_u64(sum->largest, members[i]->size);
    }
    for (uint32_t i = 0; i < count; i++) {
        struct group_sum *sum = member_group(memberships, members[i]);
        sum->out->usage->rss += sum->largest;
        sum->out->usage->shared += sum->references < count ? sum->largest : 0;
        sum->references = 0;
        sum->largest = 0;
    }
}

static void groups_add_shared(const struct hash *memberships, const struct ledger *ledger)
{
    list_for_each (struct family, family, &ledger->families, link) {
        for (uint32_t i = 0; family->living > 1 && i < family->count; i++) {
            const struct member *member = family->members[i];
            if (member->record && member->charge.carries && member->charge.shared) {
                struct member *const *fellows;
                const uint32_t count = member_fellows(member, &fellows);
                groups_add_object(memberships, fellows, count);
            }
        }
    }
}

void grouping_fill(struct query *query, Wire__Snapshot *snapshot)
{
    const struct ledger *ledger = query->intake->ledger;
    const bool units = query->request->snapshot->by == WIRE__GROUPING__GROUPING_UNIT;
    int (*const compare)(const void *, const void *) = units ? by_unit : by_user;
    const size_t most = snapshot->n_processes;
    struct program **programs = arena_array(&query->arena, most, sizeof(*programs));
    struct group_sum *sums = arena_array(&query->arena, most, sizeof(*sums));
    snapshot->groups = arena_messages(&query->arena, &wire__group__descriptor, most);
    if (!programs || !sums || !snapshot->groups)
        return;

    size_t count = 0;
    list_for_each (struct process, process, &ledger->processes, link)
        if (!list_is_empty(&process->devices))
            programs[count++] = program_of(process);
    qsort(programs, count, sizeof(*programs), compare);

    struct hash memberships;
    annexes_init(&memberships);
    for (size_t i = 0; i < count; i++) {
        if (i == 0 || compare(&programs[i - 1], &programs[i]) != 0) {
            Wire__Group *group = snapshot->groups[snapshot->n_groups];
            sums[snapshot->n_groups++] = (struct group_sum){.out = group};
            group->usage = usage_new(&query->arena);
            if (!group->usage)
                break;
            if (units)
                group->unit = programs[i]->unit;
            else
                group->uid = programs[i]->process.uid;
        }
        struct membership *membership =
            annex_obtain(&memberships, &programs[i]->process, sizeof(*membership));
        if (!membership) {
            query->arena.failed = true;
            break;
        }
        membership->sum = &sums[snapshot->n_groups - 1];
        group_add_program(membership->sum->out, programs[i]);
    }
    if (!query->arena.failed)
        groups_add_shared(&memberships, ledger);
    annexes_clear(&memberships);
}
