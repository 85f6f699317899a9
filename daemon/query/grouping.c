/* A snapshot's totals by user, unit and so on, with what is shared inside a group counted once. */
#include "daemon/query/snapshot.h"
#include "proto/figures.h"

#include <stdlib.h>
#include <string.h>

struct group_member {
    const Wire__Process *row;
    size_t index; /* in the snapshot */
};

static int by_key(const void *left, const void *right, void *grouping)
{
    const Wire__Process *a = ((const struct group_member *)left)->row;
    const Wire__Process *b = ((const struct group_member *)right)->row;
    const Wire__Grouping by = *(const Wire__Grouping *)grouping;

    return by == WIRE__GROUPING__GROUPING_USER
               ? compare_u64(a->uid, b->uid)
               : strcmp(process_group_key(a, by), process_group_key(b, by));
}

void grouping_fill(struct query *query, Wire__Snapshot *snapshot)
{
    Wire__Grouping by = query->request->snapshot->by;
    struct arena *arena = &query->arena;
    const size_t count = snapshot->n_processes;
    struct group_member *members = arena_array(arena, count, sizeof(*members));
    struct group_sum *sums = arena_array(arena, count, sizeof(*sums));
    struct group_sum **sum_of_process = arena_array(arena, count, sizeof(*sum_of_process));

    snapshot->groups = arena_messages(arena, &wire__group__descriptor, count);
    if (arena->failed)
        return;

    for (size_t i = 0; i < count; i++)
        members[i] = (struct group_member){snapshot->processes[i], i};
    qsort_r(members, count, sizeof(*members), by_key, &by);
    for (size_t i = 0; i < count; i++) {
        if (i == 0 || by_key(&members[i - 1], &members[i], &by) != 0)
            sums[snapshot->n_groups++] = (struct group_sum){.figures = figures_unknown()};
        const size_t group = snapshot->n_groups - 1;
        sum_of_process[members[i].index] = &sums[group];
        group_add_process(snapshot->groups[group], &sums[group].figures, by, members[i].row);
    }
    ledger_count_shared_once(query->intake->ledger, sum_of_process);
    for (size_t i = 0; i < snapshot->n_groups; i++)
        snapshot->groups[i]->usage = usage_new(arena, &sums[i].figures);
}
