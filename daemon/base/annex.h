/*
 * What one part of the daemon keeps about another part's object, such as a program or a user,
 * found by that object's address. So the lower part needs no field for the higher one.
 */
#pragma once

#include "common/hash.h"

/* The first member of the structure that is kept. */
struct annex {
    struct hash_node node;
    const void *owner;
};

void annexes_init(struct hash *annexes);

/* Frees every annex, but nothing that they point to. */
void annexes_clear(struct hash *annexes);

/* NULL if the owner has none. */
void *annex_find(const struct hash *annexes, const void *owner);

/* Makes a zeroed one of `size` bytes if need be. NULL without memory. */
void *annex_obtain(struct hash *annexes, const void *owner, size_t size);

/* Takes NULL. */
void annex_free(struct hash *annexes, void *annex);

/* Declares `item`, a `type *`, for each annex. Its member must be called `annex`. */
#define annex_for_each(type, item, annexes)                                                        \
    for (size_t item##_bucket = 0; item##_bucket <= (annexes)->mask; item##_bucket++)              \
        hash_for_each_match (type, item, annexes, item##_bucket, annex.node)
