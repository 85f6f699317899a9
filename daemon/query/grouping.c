#include "daemon/query/grouping.h"

#include "daemon/base/side_table.h"
#include "proto/figures.h"

#include <stdlib.h>
#include <string.h>

/* Which group a process is in. The entry's owner is the process. */
struct membership {
    struct map_entry entry;
    const Wire__Process *row;
    struct group_sum *sum;
};

static int by_key(const void *left, const void *right, void *grouping)
{
    const Wire__Process *a = (*(struct membership *const *)left)->row;
    const Wire__Process *b = (*(struct membership *const *)right)->row;
    const Wire__Grouping by = *(const Wire__Grouping *)grouping;

    return by == WIRE__GROUPING__GROUPING_USER
               ? compare_u64(a->uid, b->uid)
               : strcmp(process_group_key(a, by), process_group_key(b, by));
}

static struct group_sum *membership_find_sum(void *memberships, const struct process *process)
{
    return ((struct membership *)side_table_find(memberships, process))->sum;
}

/* `members` are the snapshot's processes, in the order of their keys. */
static void grouping_add_up(struct query *query, Wire__Snapshot *snapshot, Wire__Grouping by,
                            struct membership **members, struct map *memberships)
{
    struct group_sum *sums = arena_array(&query->arena, snapshot->n_processes, sizeof(*sums));
    snapshot->groups =
        arena_messages(&query->arena, &wire__group__descriptor, snapshot->n_processes);
    if (!sums || !snapshot->groups)
        return;

    for (size_t i = 0; i < snapshot->n_processes; i++) {
        if (i == 0 || by_key(&members[i - 1], &members[i], &by) != 0)
            sums[snapshot->n_groups++] = (struct group_sum){.figures = figures_unknown()};
        members[i]->sum = &sums[snapshot->n_groups - 1];
        group_add_process(snapshot->groups[snapshot->n_groups - 1], &members[i]->sum->figures, by,
                          members[i]->row);
    }
    ledger_count_shared_once(query->intake->ledger, membership_find_sum, memberships);
    for (size_t i = 0; i < snapshot->n_groups; i++)
        snapshot->groups[i]->usage = usage_new(&query->arena, &sums[i].figures);
}

void grouping_fill(struct query *query, Wire__Snapshot *snapshot)
{
    Wire__Grouping by = query->request->snapshot->by;
    struct membership **members =
        arena_array(&query->arena, snapshot->n_processes, sizeof(*members));
    struct map memberships;
    size_t count = 0;

    map_init(&memberships);
    ledger_for_each_process (process, query->intake->ledger) {
        if (query->arena.failed || !process_status(process).present)
            continue;
        members[count] = side_table_obtain(&memberships, process, sizeof(**members));
        if (members[count])
            members[count]->row = snapshot->processes[count];
        query->arena.failed = !members[count++];
    }
    if (!query->arena.failed) {
        qsort_r(members, count, sizeof(*members), by_key, &by);
        grouping_add_up(query, snapshot, by, members, &memberships);
    }
    map_clear(&memberships);
}
