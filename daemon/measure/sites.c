#include "daemon/measure/sites.h"

#include <string.h>

enum {
    PROCESS_NUMBERS_MAX = 65536,
    DEPTH_MAX_KEPT = 256,
    PACKED_MAX = 8192,
};

static uint64_t site_hash(const struct hash_node *node)
{
    return container_of(node, struct site, node)->hash;
}

void sites_init(struct sites *sites, struct memory_limit *limit)
{
    *sites = (struct sites){.limit = limit};
    hash_init(&sites->modules, site_hash);
    hash_init(&sites->stacks, site_hash);
}

static void table_clear(struct hash *table, struct memory_limit *limit)
{
    hash_for_each (struct site, site, table, node)
        memory_limit_free(limit, site, sizeof(*site) + site->size);
    hash_clear(table);
}

void sites_clear(struct sites *sites)
{
    table_clear(&sites->modules, sites->limit);
    table_clear(&sites->stacks, sites->limit);
}

void sites_clear_map(struct sites *sites, struct site_map *map)
{
    memory_limit_free(sites->limit, map->modules.all, map->modules.capacity * sizeof(void *));
    memory_limit_free(sites->limit, map->stacks.all, map->stacks.capacity * sizeof(void *));
    *map = (struct site_map){0};
}

/* NULL if there is no room. */
static struct site *sites_intern(struct sites *sites, struct hash *table,
                                 const ProtobufCMessage *message)
{
    uint8_t packed[PACKED_MAX];

    if (protobuf_c_message_get_packed_size(message) > sizeof(packed))
        return NULL;
    const size_t size = protobuf_c_message_pack(message, packed);
    const uint64_t hash = hash_bytes(ledger_hash_seed, packed, size);
    hash_for_each_match (struct site, site, table, hash, node)
        if (site->size == size && memcmp(site->packed, packed, size) == 0)
            return site;

    struct site *site = memory_limit_allocate(sites->limit, sizeof(*site) + size);
    if (!site)
        return NULL;
    site->hash = hash;
    site->number = (uint32_t)table->count + 1;
    site->size = (uint32_t)size;
    memcpy(site->packed, packed, size);
    hash_insert(table, &site->node, hash);
    return site;
}

/* Appends a slot if `number` is the next one. NULL if it is a repeat or out of order. */
static struct site **list_extend(struct sites *sites, struct site_list *list, uint64_t number)
{
    if (number != list->count + 1 || number > PROCESS_NUMBERS_MAX)
        return NULL;
    if (list->count == list->capacity) {
        const uint32_t capacity = 2 * list->capacity + 16;
        struct site **all = memory_limit_allocate(sites->limit, capacity * sizeof(void *));
        if (!all)
            return NULL;
        if (list->all)
            memcpy(all, list->all, list->count * sizeof(void *));
        memory_limit_free(sites->limit, list->all, list->capacity * sizeof(void *));
        list->all = all;
        list->capacity = capacity;
    }
    return &list->all[list->count++];
}

static struct site *list_find(const struct site_list *list, uint32_t number)
{
    // NOLINTNEXTLINE(clang-analyzer-core.NullDereference): a list with a count has its array
    return number && number <= list->count ? list->all[number - 1] : NULL;
}

static struct site *sites_intern_module(struct sites *sites, const Wire__Module *reported)
{
    Wire__Module module = WIRE__MODULE__INIT;

    module.path = reported->path;
    module.build_id = reported->build_id;
    return sites_intern(sites, &sites->modules, &module.base);
}

static struct site *sites_intern_stack(struct sites *sites, const struct site_map *map,
                                       const Wire__Stack *reported)
{
    Wire__Stack stack = WIRE__STACK__INIT;
    uint32_t modules[DEPTH_MAX_KEPT];

    if (reported->n_modules != reported->n_offsets || reported->n_modules > DEPTH_MAX_KEPT)
        return NULL;
    for (size_t i = 0; i < reported->n_modules; i++) {
        const struct site *module = list_find(&map->modules, reported->modules[i]);
        modules[i] = module ? module->number : 0;
    }
    stack.n_modules = stack.n_offsets = reported->n_modules;
    stack.modules = modules;
    stack.offsets = reported->offsets;
    stack.truncated = reported->truncated;
    return sites_intern(sites, &sites->stacks, &stack.base);
}

void sites_take(struct sites *sites, struct site_map *map, const Wire__Stacks *reported)
{
    for (size_t i = 0; i < reported->n_modules; i++) {
        struct site **place = list_extend(sites, &map->modules, reported->first_module + i);
        if (place)
            *place = sites_intern_module(sites, reported->modules[i]);
    }
    for (size_t i = 0; i < reported->n_stacks; i++) {
        struct site **place = list_extend(sites, &map->stacks, reported->first_stack + i);
        if (place)
            *place = sites_intern_stack(sites, map, reported->stacks[i]);
    }
}

struct site *sites_find(struct sites *sites, const struct site_map *map, uint32_t number)
{
    return list_find(&map->stacks, number) ?: &sites->unknown;
}

uint32_t sites_refer(struct sites *sites, struct site *site)
{
    if (!site_if_known(site))
        return 0;
    if (!site->place)
        site->place = ++sites->places;
    return site->place;
}

static void site_report(struct sites *sites, struct site *site, Wire__WatchReport *report,
                        struct arena *arena)
{
    if (!site->place && (site->at_peak || site->leaked || site->undestroyed || site->made))
        site->place = ++sites->places;
    Wire__Site *out = site->place ? arena_message(arena, &wire__site__descriptor) : NULL;

    if (out && report->sites) {
        if (site->size)
            out->stack = arena_unpack(arena, &wire__stack__descriptor, site->packed, site->size);
        out->at_peak = site->at_peak;
        out->leaked = site->leaked;
        out->undestroyed = site->undestroyed;
        out->made = site->made;
        report->sites[site->place - 1] = out;
    }
    site->at_peak = site->made = 0;
    site->place = 0;
}

void sites_report(struct sites *sites, Wire__WatchReport *report, struct arena *arena)
{
    report->sites = arena_array(arena, sites->stacks.count + 1, sizeof(void *));
    site_report(sites, &sites->unknown, report, arena);
    hash_for_each (struct site, site, &sites->stacks, node)
        site_report(sites, site, report, arena);
    report->n_sites = arena->failed ? 0 : sites->places;
    sites->places = 0;

    report->modules = arena_array(arena, sites->modules.count + 1, sizeof(void *));
    if (report->modules)
        hash_for_each (struct site, module, &sites->modules, node)
            report->modules[module->number - 1] =
                arena_unpack(arena, &wire__module__descriptor, module->packed, module->size);
    report->n_modules = arena->failed ? 0 : sites->modules.count;
}
