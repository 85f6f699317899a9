/* A limit on the memory that all of one user's measurements take for one purpose. */
#pragma once

#include <stdlib.h>

struct allowance {
    size_t left; /* bytes */
};

/* Zeroed memory, or NULL if the allowance or the machine has none left. */
static inline void *allowance_allocate(struct allowance *allowance, size_t size)
{
    void *memory = size <= allowance->left ? calloc(1, size) : NULL;

    allowance->left -= memory ? size : 0;
    return memory;
}

/* Takes NULL. */
static inline void allowance_free(struct allowance *allowance, void *memory, size_t size)
{
    allowance->left += memory ? size : 0;
    free(memory);
}
