/*
 * Items of one size, in slabs of 64. An item costs no header, a slab is freed with its last item,
 * and a walk can be paused for as long as need be: an item keeps its index while it lives.
 */
#pragma once

#include "common/util.h"

enum {
    POOL_SLOT_BITS = 6,
    POOL_SLAB_ITEMS = 1 << POOL_SLOT_BITS,
};

struct pool_slab {
    uint64_t entry; /* its place in pool.entries */
    uint8_t items[];
};

struct pool_entry {
    struct pool_slab *slab; /* NULL while no item is taken */
    uint64_t taken;         /* a bit for each slot */
    uint32_t next_open;
};

/* Set `item_size`, to a multiple of 8, and zero the rest. An empty pool holds no memory. */
struct pool {
    struct pool_entry *entries;
    uint32_t entry_count, entry_capacity;
    uint32_t first_open; /* 1 + an entry with room, and so on through next_open; 0: none */
    uint32_t item_size;
    size_t count;
};

/* An item that is not zeroed, or NULL. The caller keeps its slot, for pool_give_back(). */
void *pool_take(struct pool *pool, uint8_t *slot);
void pool_give_back(struct pool *pool, void *item, uint8_t slot);

/* Gives back every item. */
void pool_clear(struct pool *pool);

static inline struct pool_slab *pool_slab_of(const struct pool *pool, const void *item,
                                             uint8_t slot)
{
    return container_of((const uint8_t *)item - (size_t)slot * pool->item_size, struct pool_slab,
                        items);
}

static inline uint32_t pool_index(const struct pool *pool, const void *item, uint8_t slot)
{
    return (uint32_t)pool_slab_of(pool, item, slot)->entry * POOL_SLAB_ITEMS + slot;
}

/* The item with that index, which must be taken. */
static inline void *pool_at(const struct pool *pool, uint32_t index)
{
    return pool->entries[index / POOL_SLAB_ITEMS].slab->items +
           (size_t)(index % POOL_SLAB_ITEMS) * pool->item_size;
}

/*
 * The first item whose index is `*cursor` or more, or NULL. Leaves the cursor at its index plus
 * one. A walk starts from 0, and meets each item that lives throughout it exactly once.
 */
static inline void *pool_next(const struct pool *pool, uint32_t *cursor)
{
    for (uint32_t index = *cursor; index / POOL_SLAB_ITEMS < pool->entry_count;) {
        const struct pool_entry *entry = &pool->entries[index / POOL_SLAB_ITEMS];
        const uint64_t ahead = entry->taken >> index % POOL_SLAB_ITEMS;
        if (ahead) {
            index += (uint32_t)__builtin_ctzll(ahead);
            *cursor = index + 1;
            return pool_at(pool, index);
        }
        index += POOL_SLAB_ITEMS - index % POOL_SLAB_ITEMS;
    }
    return NULL;
}
