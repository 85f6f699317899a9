#include "daemon/measure/holdings.h"

#include <string.h>

enum {
    MEMBERS_PER_BUCKET = 8
};

struct group_list group_list_new(struct arena *arena, size_t expected, bool alike)
{
    return (struct group_list){resource_groups_new(arena, expected, alike),
                               ranking_new(arena, 0, GROUP_LIST_MAX)};
}

bool group_list_sort(struct group_list *list, struct slice *slice)
{
    return resource_groups_rank(&list->groups, &list->ranking, slice) &&
           ranking_sort(&list->ranking, slice);
}

size_t group_list_report(const struct group_list *list, struct sites *sites,
                         Wire__ResourceGroup ***out, struct arena *arena)
{
    *out = arena_messages(arena, &wire__resource_group__descriptor, list->ranking.count);
    for (size_t i = 0; *out && i < list->ranking.count; i++) {
        const struct resource_group *group = resource_group_of_rank(&list->ranking.ranks[i]);
        resource_group_describe(&list->groups, group, (*out)[i]);
        (*out)[i]->site = sites_refer(sites, group->sum.site);
    }
    return *out ? list->ranking.count : 0;
}

static int sum_compare(const void *a, const void *b)
{
    const Wire__ResourceSum *one = *(Wire__ResourceSum *const *)a;
    const Wire__ResourceSum *other = *(Wire__ResourceSum *const *)b;

    return compare_u64(other->size, one->size)
               ?: strcmp(one->name, other->name) ?: compare_u64(one->kind, other->kind);
}

size_t group_list_report_sums(const struct group_list *list, Wire__ResourceSum ***out,
                              struct arena *arena)
{
    const size_t count = list->ranking.count;

    *out = arena_messages(arena, &wire__resource_sum__descriptor, count);
    if (!*out)
        return 0;
    for (size_t i = 0; i < count; i++) {
        const struct group_member *sum = &resource_group_of_rank(&list->ranking.ranks[i])->sum;
        (*out)[i]->name = (char *)sum->name;
        (*out)[i]->kind = sum->purpose;
        (*out)[i]->count = sum->count;
        (*out)[i]->size = sum->size;
    }
    qsort(*out, count, sizeof(void *), sum_compare);
    return count;
}

void holdings_init(struct holdings *holdings, struct arena *arena, size_t expected)
{
    holdings->resources = group_list_new(arena, expected / MEMBERS_PER_BUCKET, true);
    holdings->blocks = group_list_new(arena, expected / MEMBERS_PER_BUCKET, true);
    holdings->dmabufs = group_list_new(arena, 0, true);
    map_init(&holdings->objects);
}

void holdings_clear(struct holdings *holdings)
{
    if (holdings->objects.index.count)
        map_clear(&holdings->objects);
}

/* Whether this is the first part of its object. */
static bool holdings_meet(struct holdings *holdings, const struct item *item)
{
    return !item->object ||
           (!map_find(&holdings->objects, item->object) &&
            map_obtain(&holdings->objects, item->object, sizeof(struct map_entry)));
}

struct group_member holdings_add(struct holdings *holdings, const struct item *item, uint64_t size)
{
    struct group_list *list = item->kind == ITEM_BLOCK    ? &holdings->blocks
                              : item->kind == ITEM_DMABUF ? &holdings->dmabufs
                                                          : &holdings->resources;
    const struct group_member member = {
        .name = item->name,
        .purpose = item->purpose,
        .image = item->image,
        .own_size = item->size,
        .site = site_if_known(item->site),
        .count = holdings_meet(holdings, item),
        .size = size,
        .since = item->number,
    };

    resource_groups_add(&list->groups, &member);
    return member;
}

bool holdings_sort(struct holdings *holdings, struct slice *slice)
{
    return group_list_sort(&holdings->resources, slice) &&
           group_list_sort(&holdings->blocks, slice) && group_list_sort(&holdings->dmabufs, slice);
}

Wire__Holdings *holdings_report(const struct holdings *holdings, struct sites *sites,
                                struct arena *arena)
{
    Wire__Holdings *out = arena_message(arena, &wire__holdings__descriptor);

    if (out) {
        out->n_resources = group_list_report(&holdings->resources, sites, &out->resources, arena);
        out->n_blocks = group_list_report(&holdings->blocks, sites, &out->blocks, arena);
        out->n_dmabufs = group_list_report(&holdings->dmabufs, sites, &out->dmabufs, arena);
    }
    return out;
}
