#include "daemon/base/annex.h"

#include <stdbool.h>
#include <stdlib.h>

static uint64_t annex_hash(const struct hash_node *node)
{
    return hash_mix(0, (uintptr_t)container_of(node, struct annex, node)->owner);
}

void annexes_init(struct hash *annexes)
{
    hash_init(annexes, annex_hash);
}

void annexes_clear(struct hash *annexes)
{
    for (size_t bucket = 0; bucket <= annexes->mask; bucket++)
        hash_for_each_match (struct annex, annex, annexes, bucket, node)
            free(annex);
    hash_clear(annexes);
}

void *annex_find(const struct hash *annexes, const void *owner)
{
    hash_for_each_match (struct annex, annex, annexes, hash_mix(0, (uintptr_t)owner), node)
        if (annex->owner == owner)
            return annex;
    return NULL;
}

void *annex_obtain(struct hash *annexes, const void *owner, size_t size)
{
    struct annex *annex = annex_find(annexes, owner);
    if (!annex && (annex = calloc(1, size))) {
        annex->owner = owner;
        hash_insert(annexes, &annex->node, annex_hash(&annex->node));
    }
    return annex;
}

void annex_free(struct hash *annexes, void *annex)
{
    if (annex)
        hash_remove(annexes, annex, annex_hash(annex));
    free(annex);
}
