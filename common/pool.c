#include "common/pool.h"

#include <stdbool.h>
#include <stdlib.h>

/* So that AddressSanitizer still sees the use of an item that was given back. */
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, size) ((void)0)
#define ASAN_UNPOISON_MEMORY_REGION(start, size) ((void)0)
#endif

static bool pool_add_entry(struct pool *pool)
{
    if (pool->entry_count == pool->entry_capacity) {
        const uint32_t capacity = pool->entry_capacity + pool->entry_capacity / 2 + 1;
        struct pool_entry *entries = reallocarray(pool->entries, capacity, sizeof(*entries));
        if (!entries)
            return false;
        pool->entries = entries;
        pool->entry_capacity = capacity;
    }
    pool->entries[pool->entry_count++] = (struct pool_entry){0};
    pool->first_open = pool->entry_count;
    return true;
}

static void pool_release_if_empty(struct pool *pool)
{
    if (pool->count)
        return;
    free(pool->entries);
    *pool = (struct pool){.item_size = pool->item_size};
}

void *pool_take(struct pool *pool, uint8_t *slot)
{
    if (!pool->first_open && !pool_add_entry(pool))
        return NULL;

    struct pool_entry *entry = &pool->entries[pool->first_open - 1];
    if (!entry->slab) {
        const size_t size = (size_t)POOL_SLAB_ITEMS * pool->item_size;
        entry->slab = malloc(sizeof(*entry->slab) + size);
        if (!entry->slab) {
            pool_release_if_empty(pool);
            return NULL;
        }
        entry->slab->entry = pool->first_open - 1;
        ASAN_POISON_MEMORY_REGION(entry->slab->items, size);
    }

    *slot = (uint8_t)__builtin_ctzll(~entry->taken);
    entry->taken |= UINT64_C(1) << *slot;
    if (entry->taken == UINT64_MAX)
        pool->first_open = entry->next_open;
    pool->count++;

    void *item = entry->slab->items + (size_t)*slot * pool->item_size;
    ASAN_UNPOISON_MEMORY_REGION(item, pool->item_size);
    return item;
}

void pool_give_back(struct pool *pool, void *item, uint8_t slot)
{
    struct pool_slab *slab = pool_slab_of(pool, item, slot);
    struct pool_entry *entry = &pool->entries[slab->entry];

    ASAN_POISON_MEMORY_REGION(item, pool->item_size);
    if (entry->taken == UINT64_MAX) {
        entry->next_open = pool->first_open;
        pool->first_open = (uint32_t)slab->entry + 1;
    }
    entry->taken &= ~(UINT64_C(1) << slot);
    if (!entry->taken) {
        free(slab);
        entry->slab = NULL;
    }
    pool->count--;
    pool_release_if_empty(pool);
}

void pool_clear(struct pool *pool)
{
    for (uint32_t i = 0; i < pool->entry_count; i++)
        free(pool->entries[i].slab);
    pool->count = 0;
    pool_release_if_empty(pool);
}
