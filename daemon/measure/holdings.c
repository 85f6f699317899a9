#include "daemon/measure/holdings.h"

enum {
    ROWS_MAX = 10000,
    MEMBERS_PER_BUCKET = 8,
};

struct holdings holdings_new(struct arena *arena, size_t expected)
{
    return (struct holdings){
        .resources = resource_groups_new(arena, expected / MEMBERS_PER_BUCKET, true),
        .blocks = resource_groups_new(arena, 0, true),
        .dmabufs = resource_groups_new(arena, 0, true),
    };
}

void holdings_add_memory(struct resource_groups *groups, const char *name, uint64_t size,
                         struct site *site)
{
    const struct group_member member = {
        .name = name ?: "",
        .own_size = size,
        .site = site_if_known(site),
        .count = 1,
        .size = size,
    };
    resource_groups_add(groups, &member);
}

size_t groups_report(const struct resource_groups *groups, struct sites *sites,
                     Wire__ResourceGroup ***out, struct arena *arena)
{
    struct resource_groups unranked = *groups;
    struct ranking ranking = ranking_new(arena, 0, ROWS_MAX);
    struct slice endless = {.deadline = UINT64_MAX};

    if (arena->failed)
        return 0;
    resource_groups_rank(&unranked, &ranking, &endless);
    ranking_sort(&ranking, &endless);
    *out = arena_messages(arena, &wire__resource_group__descriptor, ranking.count);
    for (size_t i = 0; *out && i < ranking.count; i++) {
        const struct resource_group *group = resource_group_of_rank(&ranking.ranks[i]);
        resource_group_describe(groups, group, (*out)[i]);
        (*out)[i]->site = sites_refer(sites, group->sum.site);
    }
    return *out ? ranking.count : 0;
}

Wire__Holdings *holdings_report(const struct holdings *holdings, struct sites *sites,
                                struct arena *arena)
{
    Wire__Holdings *out = arena_message(arena, &wire__holdings__descriptor);

    if (out) {
        out->n_resources = groups_report(&holdings->resources, sites, &out->resources, arena);
        out->n_blocks = groups_report(&holdings->blocks, sites, &out->blocks, arena);
        out->n_dmabufs = groups_report(&holdings->dmabufs, sites, &out->dmabufs, arena);
    }
    return out;
}
