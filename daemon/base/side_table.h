/*
 * What one part of the daemon keeps about another part's objects, such as programs or users. The
 * entry for an object, its owner, is found by the owner's address, so the owner needs no field for
 * it. The table itself is a struct hash.
 */
#pragma once

#include "common/hash.h"

/* The first member of the structure that is kept. */
struct side_entry {
    struct hash_node node;
    const void *owner;
};

void side_table_init(struct hash *table);

/* Frees every entry, but nothing that they point to. */
void side_table_clear(struct hash *table);

/* NULL if the owner has no entry. */
void *side_table_find(const struct hash *table, const void *owner);

/* Makes a zeroed entry of `size` bytes if need be. NULL without memory. */
void *side_table_obtain(struct hash *table, const void *owner, size_t size);

/* Frees the owner's entry, if it has one. */
void side_table_remove(struct hash *table, const void *owner);

/* Declares `item`, a `type *`, for each entry. Its struct side_entry must be called `entry`. */
#define side_table_for_each(type, item, table) hash_for_each (type, item, table, entry.node)
