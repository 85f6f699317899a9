#include "daemon/query/resources_groups.h"

#include <string.h>

enum {
    BUCKETS_MIN = 1024,
    STEPS_PER_GROUP = 8,
};

struct resource_groups resource_groups_new(struct arena *arena, const struct process *process)
{
    const size_t count = BUCKETS_MIN + process_status(process).name_count;

    return (struct resource_groups){
        .buckets = arena_zeroed(arena, count * sizeof(struct resource_group *)),
        .bucket_count = count,
        .arena = arena,
    };
}

uint32_t resource_groups_add(struct resource_groups *groups, const struct resource *resource)
{
    const char *found = record_name(&resource->record);
    const char *name = found ? found : "";
    const size_t length = strlen(name);
    const uint8_t purpose = resource->placement.purpose;
    const uint64_t hash = hash_bytes(hash_mix(ledger_hash_seed, purpose), name, length);
    struct resource_group **link = &groups->buckets[hash % groups->bucket_count];
    uint32_t steps = STEPS_PER_GROUP + (uint32_t)length / 4;

    for (; *link && ((*link)->purpose != purpose || strcmp((*link)->name, name) != 0); steps++)
        link = &(*link)->next;
    if (!*link && (*link = arena_array(groups->arena, 1, sizeof(**link) + length + 1))) {
        **link = (struct resource_group){.since = UINT64_MAX, .purpose = purpose};
        memcpy((*link)->name, name, length + 1);
    }
    if (*link) {
        (*link)->count++;
        (*link)->size = count_add((*link)->size, resource->record.size);
        (*link)->since = min_u64((*link)->since, resource->record.since);
    }
    return steps;
}

bool resource_groups_rank(struct resource_groups *groups, struct ranking *ranking,
                          struct slice *slice)
{
    for (; groups->buckets_ranked < groups->bucket_count; groups->buckets_ranked++) {
        if (slice_spend(slice, STEPS_PER_GROUP))
            return false;
        for (const struct resource_group *group = groups->buckets[groups->buckets_ranked]; group;
             group = group->next)
            ranking_offer(ranking, (struct rank){group->size, group->since, (uintptr_t)group});
    }
    return true;
}
