/*
 * The call stacks of one measurement. Each process numbers its own; here those that are alike
 * become one site, so that a thousand runs of one program cost no more than one.
 */
#pragma once

#include "common/hash.h"
#include "daemon/ledger/api/ledger.h"
#include "daemon/measure/memory_limit.h"
#include "proto/arena.h"
#include "watch.pb-c.h"

/* A stack, or a module, as a packed message. It lasts as long as the measurement. */
struct site {
    struct hash_node node;
    uint64_t hash;
    uint64_t at_peak, leaked, undestroyed, made; /* bytes, for others to count */
    uint32_t number;
    uint32_t place; /* in the report that is being made, from 1; or 0 */
    uint32_t size;
    uint8_t packed[];
};

struct sites {
    struct hash modules, stacks;
    struct site unknown; /* for bytes that have no stack */
    struct memory_limit *limit;
    uint32_t places; /* given out for the report that is being made */
};

/* One process's numbers. A zeroed one is empty. */
struct site_map {
    struct site_list {
        struct site **all;
        uint32_t count, capacity;
    } modules, stacks;
};

void sites_init(struct sites *sites, struct memory_limit *limit);

/* Every map must have been cleared. */
void sites_clear(struct sites *sites);
void sites_clear_map(struct sites *sites, struct site_map *map);

/* What is malformed, or past the user's limit, becomes unknown. */
void sites_take(struct sites *sites, struct site_map *map, const Wire__Stacks *reported);

/* Never NULL. */
struct site *sites_find(struct sites *sites, const struct site_map *map, uint32_t number);

/* NULL for the site of what has no stack. Takes NULL. */
static inline struct site *site_if_known(struct site *site)
{
    return site && site->size ? site : NULL;
}

/* The number by which the report that is being made refers to a site; 0 if it is unknown or NULL.
 */
uint32_t sites_refer(struct sites *sites, struct site *site);

/* Last of all. Adds those that have bytes or are referred to, and zeroes `at_peak` and `made`. */
void sites_report(struct sites *sites, Wire__WatchReport *report, struct arena *arena);
