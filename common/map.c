#include "common/map.h"

#include <stdlib.h>

static uint64_t map_entry_hash(const struct hash_node *node)
{
    return hash_mix(0, container_of(node, struct map_entry, node)->key);
}

void map_init(struct map *map)
{
    hash_init(&map->index, map_entry_hash);
    list_init(&map->entries);
}

void map_clear(struct map *map)
{
    list_for_each (struct map_entry, entry, &map->entries, link)
        free(entry);
    hash_clear(&map->index);
    list_init(&map->entries);
}

void *map_find(const struct map *map, uint64_t key)
{
    hash_for_each_match (struct map_entry, entry, &map->index, hash_mix(0, key), node)
        if (entry->key == key)
            return entry;
    return NULL;
}

void *map_obtain(struct map *map, uint64_t key, size_t size)
{
    struct map_entry *entry = map_find(map, key);

    if (!entry && (entry = calloc(1, size))) {
        entry->key = key;
        hash_insert(&map->index, &entry->node, hash_mix(0, key));
        list_append(&map->entries, &entry->link);
    }
    return entry;
}

void map_remove(struct map *map, uint64_t key)
{
    struct map_entry *entry = map_find(map, key);
    if (!entry)
        return;
    hash_remove(&map->index, &entry->node, hash_mix(0, key));
    list_remove(&entry->link);
    free(entry);
}
