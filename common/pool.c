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

static bool pool_add_shelf(struct pool *pool)
{
    if (pool->shelf_count == pool->shelf_capacity) {
        const uint32_t capacity = pool->shelf_capacity + pool->shelf_capacity / 2 + 1;
        struct pool_shelf *shelves = reallocarray(pool->shelves, capacity, sizeof(*shelves));
        if (!shelves)
            return false;
        pool->shelves = shelves;
        pool->shelf_capacity = capacity;
    }
    pool->shelves[pool->shelf_count++] = (struct pool_shelf){0};
    pool->first_open = pool->shelf_count;
    return true;
}

static void pool_release_if_empty(struct pool *pool)
{
    if (pool->count)
        return;
    free(pool->shelves);
    *pool = (struct pool){.item_size = pool->item_size};
}

void *pool_take(struct pool *pool, uint8_t *slot)
{
    if (!pool->first_open && !pool_add_shelf(pool))
        return NULL;

    struct pool_shelf *shelf = &pool->shelves[pool->first_open - 1];
    if (!shelf->slab) {
        const size_t size = (size_t)POOL_SLAB_ITEMS * pool->item_size;
        shelf->slab = malloc(sizeof(*shelf->slab) + size);
        if (!shelf->slab) {
            pool_release_if_empty(pool);
            return NULL;
        }
        shelf->slab->shelf = pool->first_open - 1;
        ASAN_POISON_MEMORY_REGION(shelf->slab->items, size);
    }

    *slot = (uint8_t)__builtin_ctzll(~shelf->taken);
    shelf->taken |= UINT64_C(1) << *slot;
    if (shelf->taken == UINT64_MAX)
        pool->first_open = shelf->next_open;
    pool->count++;

    void *item = shelf->slab->items + (size_t)*slot * pool->item_size;
    ASAN_UNPOISON_MEMORY_REGION(item, pool->item_size);
    return item;
}

void pool_give_back(struct pool *pool, void *item, uint8_t slot)
{
    struct pool_slab *slab = pool_slab_of(pool, item, slot);
    struct pool_shelf *shelf = &pool->shelves[slab->shelf];

    ASAN_POISON_MEMORY_REGION(item, pool->item_size);
    if (shelf->taken == UINT64_MAX) {
        shelf->next_open = pool->first_open;
        pool->first_open = (uint32_t)slab->shelf + 1;
    }
    shelf->taken &= ~(UINT64_C(1) << slot);
    if (!shelf->taken) {
        free(slab);
        shelf->slab = NULL;
    }
    pool->count--;
    pool_release_if_empty(pool);
}
