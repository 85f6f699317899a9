#include "daemon/query/resources_groups.h"

#include "common/text.h"

#include <string.h>

enum {
    BUCKETS_MIN = 1024,
    STEPS_PER_GROUP = 8,
};

struct resource_groups resource_groups_new(struct arena *arena, size_t expected, bool alike)
{
    const size_t count = BUCKETS_MIN + expected;

    return (struct resource_groups){
        .buckets = arena_zeroed(arena, count * sizeof(struct resource_group *)),
        .bucket_count = count,
        .alike = alike,
        .arena = arena,
    };
}

struct image_shape image_shape_of(const struct resource *resource)
{
    const struct placement *placement = &resource->placement;

    if (resource->record.type != TYPE_IMAGE)
        return (struct image_shape){0};
    return (struct image_shape){placement->format, (uint16_t)min_u64(placement->width, UINT16_MAX),
                                (uint16_t)min_u64(placement->height, UINT16_MAX),
                                (uint16_t)min_u64(placement->depth, UINT16_MAX)};
}

/* What tells a member from others of its name and kind. Two words, which are often zero. */
struct trait {
    uint64_t first, second;
};

static struct trait member_trait(const struct resource_groups *groups,
                                 const struct group_member *member)
{
    const struct image_shape *image = &member->image;

    if (!groups->alike || *member->name)
        return (struct trait){0};
    if (member->site)
        return (struct trait){(uintptr_t)member->site, UINT64_MAX};
    if (!image->width)
        return (struct trait){member->own_size, 0};
    return (struct trait){image->format, (uint64_t)image->width << 32 |
                                             (uint64_t)image->height << 16 | image->depth};
}

static bool group_takes(const struct resource_groups *groups, const struct resource_group *group,
                        const char *key, const struct group_member *member)
{
    const struct trait own = member_trait(groups, &group->sum);
    const struct trait wanted = member_trait(groups, member);

    return group->sum.purpose == member->purpose && own.first == wanted.first &&
           own.second == wanted.second && strcmp(group->key, key) == 0;
}

static struct resource_group *group_new(struct arena *arena, const char *key,
                                        const struct group_member *first)
{
    const size_t size = strlen(key) + 1;
    struct resource_group *group = arena_array(arena, 1, sizeof(*group) + size);

    if (group) {
        *group = (struct resource_group){.sum = *first};
        memcpy(group->key, key, size);
        group->sum.count = group->sum.size = 0;
        group->sum.name =
            strcmp(key, first->name) == 0 ? group->key : arena_string(arena, first->name);
    }
    return group;
}

static void group_add(struct resource_group *group, const struct group_member *member)
{
    struct group_member *sum = &group->sum;

    sum->count += member->count;
    sum->size = count_add(sum->size, member->size);
    sum->since = min_u64(sum->since, member->since);
    if (sum->name != group->key && strcmp(sum->name, member->name) != 0)
        sum->name = group->key;

    /* A vote by bytes, which a site that has most of them is sure to win. */
    if (member->site == sum->site) {
        group->site_lead += member->size;
    } else if (member->size > group->site_lead) {
        group->site_lead = member->size - group->site_lead;
        sum->site = member->site;
    } else {
        group->site_lead -= member->size;
    }
}

uint32_t resource_groups_add(struct resource_groups *groups, const struct group_member *member)
{
    char masked[TEXT_SIZE];
    const char *key = groups->alike ? masked : member->name;

    if (groups->alike)
        text_mask_numbers(masked, member->name);
    const size_t length = strlen(key);
    const struct trait trait = member_trait(groups, member);
    const uint64_t seed =
        hash_mix(hash_mix(ledger_hash_seed + member->purpose, trait.first), trait.second);
    struct resource_group **link =
        &groups->buckets[hash_bytes(seed, key, length) % groups->bucket_count];
    uint32_t steps = STEPS_PER_GROUP + (uint32_t)length / 4;

    for (; *link && !group_takes(groups, *link, key, member); steps++)
        link = &(*link)->next;
    if (*link || (*link = group_new(groups->arena, key, member)))
        group_add(*link, member);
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
            ranking_offer(ranking,
                          (struct rank){group->sum.size, group->sum.since, (uintptr_t)group});
    }
    return true;
}

void resource_group_describe(const struct resource_groups *groups,
                             const struct resource_group *group, Wire__ResourceGroup *row)
{
    const struct group_member *sum = &group->sum;

    row->name = (char *)sum->name;
    row->kind = sum->purpose;
    row->count = sum->count;
    row->size = sum->size;
    row->shape = groups->alike && !*sum->name && !sum->site && sum->own_size
                     ? arena_message(groups->arena, &wire__shape__descriptor)
                     : NULL;
    if (row->shape) {
        row->shape->size = sum->image.width ? 0 : sum->own_size;
        row->shape->format = sum->image.format;
        row->shape->width = sum->image.width;
        row->shape->height = sum->image.height;
        row->shape->depth = sum->image.depth;
    }
}
