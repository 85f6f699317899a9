/* A snapshot's totals by user, unit and so on, with what is shared inside a group counted once. */
#include "daemon/base/side_table.h"
#include "daemon/query/snapshot.h"
#include "proto/figures.h"

#include <stdlib.h>
#include <string.h>

/* Which group a process is in. The entry's owner is the process. */
struct group_member {
    struct map_entry entry;
    const Wire__Process *row;
    struct group_sum *sum;
};

static int by_key(const void *left, const void *right, void *grouping)
{
    const Wire__Process *a = (*(struct group_member *const *)left)->row;
    const Wire__Process *b = (*(struct group_member *const *)right)->row;
    const Wire__Grouping by = *(const Wire__Grouping *)grouping;

    return by == WIRE__GROUPING__GROUPING_USER
               ? compare_u64(a->uid, b->uid)
               : strcmp(process_group_key(a, by), process_group_key(b, by));
}

static struct group_sum *group_member_find_sum(void *by_process, const struct process *process)
{
    return ((struct group_member *)side_table_find(by_process, process))->sum;
}

/* `members` are the snapshot's processes, in the order of their keys. */
static void grouping_add_up(struct query *query, Wire__Snapshot *snapshot, Wire__Grouping by,
                            struct group_member **members, struct map *by_process)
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
    ledger_count_shared_once(query->intake->ledger, group_member_find_sum, by_process);
    for (size_t i = 0; i < snapshot->n_groups; i++)
        snapshot->groups[i]->usage = usage_new(&query->arena, &sums[i].figures);
}

void grouping_fill(struct query *query, Wire__Snapshot *snapshot)
{
    Wire__Grouping by = query->request->snapshot->by;
    struct group_member **members =
        arena_array(&query->arena, snapshot->n_processes, sizeof(*members));
    struct map by_process;
    size_t count = 0;

    map_init(&by_process);
    ledger_for_each_process (process, query->intake->ledger) {
        if (query->arena.failed || !process_status(process).present)
            continue;
        members[count] = side_table_obtain(&by_process, process, sizeof(**members));
        if (members[count])
            members[count]->row = snapshot->processes[count];
        query->arena.failed = !members[count++];
    }
    if (!query->arena.failed) {
        qsort_r(members, count, sizeof(*members), by_key, &by);
        grouping_add_up(query, snapshot, by, members, &by_process);
    }
    map_clear(&by_process);
}
