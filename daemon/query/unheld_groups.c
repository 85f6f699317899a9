#include "daemon/query/unheld_groups.h"

#include <stdlib.h>
#include <string.h>

enum {
    GROUPS_MAX = 100
};

static int group_compare_names(const void *left, const void *right)
{
    const Wire__UnheldGroup *a = *(Wire__UnheldGroup *const *)left;
    const Wire__UnheldGroup *b = *(Wire__UnheldGroup *const *)right;

    return strcmp(a->exporter, b->exporter) ?: strcmp(a->name, b->name);
}

static int group_compare_sizes(const void *left, const void *right)
{
    return compare_u64((*(Wire__UnheldGroup *const *)right)->size,
                       (*(Wire__UnheldGroup *const *)left)->size)
               ?: group_compare_names(left, right);
}

static void group_add(Wire__UnheldGroup *sum, const Wire__UnheldGroup *part)
{
    sum->count += part->count;
    sum->size += part->size;
}

/* Each buffer comes as a group of its own. */
static void unheld_merge_groups(Wire__Unheld *out)
{
    Wire__UnheldGroup **groups = out->groups;
    size_t kept = 1;

    qsort(groups, out->n_groups, sizeof(*groups), group_compare_names);
    for (size_t i = 1; i < out->n_groups; i++) {
        if (group_compare_names(&groups[kept - 1], &groups[i]) == 0)
            group_add(groups[kept - 1], groups[i]);
        else
            groups[kept++] = groups[i];
    }
    qsort(groups, kept, sizeof(*groups), group_compare_sizes);

    out->n_groups = min_u64(kept, GROUPS_MAX);
    for (size_t i = GROUPS_MAX; i < kept; i++) {
        group_add(groups[GROUPS_MAX - 1], groups[i]);
        groups[GROUPS_MAX - 1]->exporter = groups[GROUPS_MAX - 1]->name = "";
    }
}

Wire__Unheld *unheld_groups_describe(struct query *query)
{
    const struct intake *intake = query->intake;
    struct arena *arena = &query->arena;
    uint32_t cursor = 0;

    Wire__Unheld *out =
        intake->unheld.is_known ? arena_message(arena, &wire__unheld__descriptor) : NULL;
    for (const struct sample_buffer *buffer;
         out && (buffer = unheld_next(&intake->unheld, intake->ledger, &cursor));) {
        Wire__UnheldGroup *group =
            ARENA_APPEND(arena, out->groups, out->n_groups, &wire__unheld_group__descriptor);
        if (!group)
            return NULL;
        group->exporter = (char *)buffer->exporter;
        /* Any user's program may have given the name. */
        group->name = query->connection->peer.sees_all ? (char *)buffer->name : "";
        group->count = 1;
        group->size = buffer->size;
        out->size += buffer->size;
    }
    if (out && out->n_groups)
        unheld_merge_groups(out);
    return out;
}
