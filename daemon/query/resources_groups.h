/* Adds up a process's resources by name and kind. It keeps copies, which outlast a slice. */
#pragma once

#include "daemon/ledger/api/ledger.h"
#include "daemon/query/slice.h"
#include "proto/arena.h"

struct resource_group {
    struct resource_group *next;
    uint64_t count, size;
    uint64_t since; /* of its oldest resource */
    uint8_t purpose;
    char name[]; /* empty for those without one */
};

/* A zeroed one has no groups, and can take none. */
struct resource_groups {
    /* Sized once, for all the names that there are: to grow would take longer than a slice. */
    struct resource_group **buckets;
    size_t bucket_count, buckets_ranked;
    struct arena *arena;
};

/* They live in the arena, and are unusable if that fails here. */
struct resource_groups resource_groups_new(struct arena *arena, const struct process *process);

/* Returns the steps that it took, for slice_spend(). */
uint32_t resource_groups_add(struct resource_groups *groups, const struct resource *resource);

/* Offers each group to a ranking, by its size. Returns false if the slice was over first. */
bool resource_groups_rank(struct resource_groups *groups, struct ranking *ranking,
                          struct slice *slice);

static inline const struct resource_group *resource_group_of_rank(const struct rank *rank)
{
    return (const struct resource_group *)(uintptr_t)rank->item;
}
