/* A limit on the memory that all of one user's measurements take for one purpose. */
#pragma once

#include <stdlib.h>

struct budget {
    size_t left; /* bytes */
};

/* Zeroed memory, or NULL if the budget or the machine has none left. */
static inline void *budget_allocate(struct budget *budget, size_t size)
{
    void *memory = size <= budget->left ? calloc(1, size) : NULL;

    budget->left -= memory ? size : 0;
    return memory;
}

/* Takes NULL. */
static inline void budget_free(struct budget *budget, void *memory, size_t size)
{
    budget->left += memory ? size : 0;
    free(memory);
}
