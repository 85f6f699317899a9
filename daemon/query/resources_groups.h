/*
 * Adds up resources, or blocks, by name and kind; or those that are alike, as ResourceGroup in
 * resources.proto tells. It keeps copies, which outlast a slice.
 */
#pragma once

#include "daemon/ledger/api/ledger.h"
#include "daemon/query/ranking.h"
#include "proto/arena.h"
#include "resources.pb-c.h"

struct site;

/* All zero but for an image. A side stops at UINT16_MAX. */
struct image_shape {
    uint32_t format;
    uint16_t width, height, depth;
};

struct group_member {
    const char *name; /* "": none */
    uint8_t purpose;
    struct image_shape image;
    uint64_t own_size;
    struct site *site;    /* NULL: none is known */
    uint64_t count, size; /* what it adds */
    uint64_t since;
};

struct resource_group {
    struct resource_group *next;
    struct group_member sum; /* with the oldest `since`, and the one name that all have, if any */
    uint64_t site_lead;      /* by how many bytes `sum.site` is ahead of the others together */
    char key[];              /* the name that they are grouped by */
};

/* A zeroed one has no groups, and can take none. */
struct resource_groups {
    /* Sized once, for all the names that there are: to grow would take longer than a slice. */
    struct resource_group **buckets;
    size_t bucket_count, buckets_ranked;
    bool alike;
    struct arena *arena;
};

/* For about `expected` groups. They live in the arena, and are unusable if that fails here. */
struct resource_groups resource_groups_new(struct arena *arena, size_t expected, bool alike);

struct image_shape image_shape_of(const struct resource *resource);

/* Returns the steps that it took, for slice_spend(). */
uint32_t resource_groups_add(struct resource_groups *groups, const struct group_member *member);

/* Offers each group to a ranking, by its size. Returns false if the slice was over first. */
bool resource_groups_rank(struct resource_groups *groups, struct ranking *ranking,
                          struct slice *slice);

static inline const struct resource_group *resource_group_of_rank(const struct rank *rank)
{
    return (const struct resource_group *)(uintptr_t)rank->item;
}

/* Fills in an initialised row, but for its site. It borrows from the groups' arena. */
void resource_group_describe(const struct resource_groups *groups,
                             const struct resource_group *group, Wire__ResourceGroup *row);
