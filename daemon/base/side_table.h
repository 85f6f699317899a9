/*
 * What one part of the daemon keeps about another part's object, such as a program or a user,
 * found by that object's address. So the lower part needs no field for the higher one.
 */
#pragma once

#include "common/hash.h"

/* The first member of the structure that is kept. */
struct side_entry {
    struct hash_node node;
    const void *owner;
};

void side_table_init(struct hash *table);

/* Frees every annex, but nothing that they point to. */
void side_table_clear(struct hash *table);

/* NULL if the owner has none. */
void *side_table_find(const struct hash *table, const void *owner);

/* Makes a zeroed one of `size` bytes if need be. NULL without memory. */
void *side_table_obtain(struct hash *table, const void *owner, size_t size);

/* Takes NULL. */
void side_table_remove(struct hash *table, void *entry);

/* Declares `item`, a `type *`, for each annex. Its member must be called `annex`. */
#define side_table_for_each(type, item, table)                                                     \
    for (size_t item##_bucket = 0; item##_bucket <= (table)->mask; item##_bucket++)                \
        hash_for_each_match (type, item, table, item##_bucket, entry.node)
