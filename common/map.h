/*
 * Structures of the caller's, found by a number and kept in the order in which they were added.
 * The map allocates and frees them. Not thread-safe, and must not be moved.
 */
#pragma once

#include "common/hash.h"
#include "common/list.h"

/* The first member of each structure, and called `entry` there. */
struct map_entry {
    struct hash_node node;
    struct list link;
    uint64_t key;
};

struct map {
    struct hash index;
    struct list entries;
};

void map_init(struct map *map);

/* Frees every entry, but nothing that they point to, and leaves an empty map. */
void map_clear(struct map *map);

/* NULL if there is no such entry. */
void *map_find(const struct map *map, uint64_t key);

/* Adds a zeroed entry of `size` bytes if there is none yet. NULL without memory. */
void *map_obtain(struct map *map, uint64_t key, size_t size);

#define map_is_empty(map) list_is_empty(&(map)->entries)

/* Frees the entry, if there is one. */
void map_remove(struct map *map, uint64_t key);

/* Declares `item`, a `type *`, for each entry. The body may remove that one, but no other. */
#define map_for_each(type, item, map) list_for_each (type, item, &(map)->entries, entry.link)
