/* A limit on the memory that all of one user's measurements take for one purpose. */
#pragma once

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
