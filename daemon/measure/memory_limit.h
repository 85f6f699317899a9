/* A limit on the memory that all of one user's measurements take for one purpose. */
#pragma once

#include "common/pool.h"

#include <stdlib.h>

struct memory_limit {
    size_t left; /* bytes */
};

/* Zeroed memory, or NULL if the limit or the machine has none left. */
static inline void *memory_limit_allocate(struct memory_limit *limit, size_t size)
{
    void *memory = size <= limit->left ? calloc(1, size) : NULL;

    limit->left -= memory ? size : 0;
    return memory;
}

/* Takes NULL. */
static inline void memory_limit_free(struct memory_limit *limit, void *memory, size_t size)
{
    limit->left += memory ? size : 0;
    free(memory);
}

/* These do as pool_take(), pool_give_back() and pool_clear() do, within the limit. */

static inline void *memory_limit_take(struct memory_limit *limit, struct pool *pool, uint8_t *slot)
{
    void *item = pool->item_size <= limit->left ? pool_take(pool, slot) : NULL;

    limit->left -= item ? pool->item_size : 0;
    return item;
}

static inline void memory_limit_give_back(struct memory_limit *limit, struct pool *pool, void *item,
                                          uint8_t slot)
{
    limit->left += pool->item_size;
    pool_give_back(pool, item, slot);
}

static inline void memory_limit_clear(struct memory_limit *limit, struct pool *pool)
{
    limit->left += pool->count * pool->item_size;
    pool_clear(pool);
}
