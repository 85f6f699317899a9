#include "daemon/base/side_table.h"

#include <stdlib.h>

static uint64_t side_table_hash(const struct hash_node *node)
{
    return hash_mix(0, (uintptr_t)container_of(node, struct side_entry, node)->owner);
}

void side_table_init(struct hash *table)
{
    hash_init(table, side_table_hash);
}

void side_table_clear(struct hash *table)
{
    hash_for_each (struct side_entry, entry, table, node)
        free(entry);
    hash_clear(table);
}

void *side_table_find(const struct hash *table, const void *owner)
{
    hash_for_each_match (struct side_entry, entry, table, hash_mix(0, (uintptr_t)owner), node)
        if (entry->owner == owner)
            return entry;
    return NULL;
}

void *side_table_obtain(struct hash *table, const void *owner, size_t size)
{
    struct side_entry *entry = side_table_find(table, owner);
    if (!entry && (entry = calloc(1, size))) {
        entry->owner = owner;
        hash_insert(table, &entry->node, side_table_hash(&entry->node));
    }
    return entry;
}

void side_table_remove(struct hash *table, const void *owner)
{
    struct side_entry *entry = side_table_find(table, owner);

    if (entry)
        hash_remove(table, &entry->node, side_table_hash(&entry->node));
    free(entry);
}
