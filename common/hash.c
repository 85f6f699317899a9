#include "common/hash.h"

#include <stdlib.h>

enum {
    BUCKETS_MIN = 16,
    BUCKETS_PER_STEP = 8,
};

void hash_init(struct hash *table, hash_function *hash_of)
{
    *table = (struct hash){.buckets = &table->only_bucket, .size = 1, .hash_of = hash_of};
}

void hash_clear(struct hash *table)
{
    if (table->mask)
        free(table->buckets);
    hash_init(table, table->hash_of);
}

/* The new buckets are not cleared, so their pages cost nothing until they are in use. */
static bool hash_double_room(struct hash *table)
{
    struct hash_node **buckets =
        reallocarray(table->mask ? table->buckets : NULL, 2 * (table->mask + 1), sizeof(*buckets));
    if (!buckets)
        return false;

    if (!table->mask)
        buckets[0] = table->only_bucket;
    table->buckets = buckets;
    table->mask = 2 * table->mask + 1;
    return true;
}

/* Takes one more bucket into use, and moves its nodes to it. They keep their order. */
static bool hash_add_bucket(struct hash *table)
{
    if (table->size > table->mask && !hash_double_room(table))
        return false;

    const size_t added = table->size++;
    struct hash_node **end = &table->buckets[added];
    for (struct hash_node **link = &table->buckets[added & table->mask / 2]; *link;) {
        struct hash_node *node = *link;
        if ((table->hash_of(node) & table->mask) == added) {
            *link = node->next;
            *end = node;
            end = &node->next;
        } else {
            link = &node->next;
        }
    }
    *end = NULL;
    return true;
}

void hash_grow(struct hash *table)
{
    const size_t size = (size_t)max_u64(table->size + BUCKETS_PER_STEP, BUCKETS_MIN);

    while (table->size < size && hash_add_bucket(table))
        continue;
}

static void hash_drop_bucket(struct hash *table)
{
    const size_t dropped = --table->size;
    struct hash_node **end = &table->buckets[dropped & table->mask / 2];

    while (*end)
        end = &(*end)->next;
    *end = table->buckets[dropped];
    if (table->size == table->mask / 2 + 1)
        table->mask /= 2;
}

void hash_trim(struct hash *table)
{
    const size_t mask = table->mask;

    for (size_t i = 0; i < BUCKETS_PER_STEP && table->size > max_u64(4 * table->count, BUCKETS_MIN);
         i++)
        hash_drop_bucket(table);
    if (table->mask != mask)
        table->buckets = reallocarray(table->buckets, table->mask + 1, sizeof(*table->buckets))
                             ?: table->buckets;
}

uint64_t hash_bytes(uint64_t seed, const void *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        seed = hash_mix(seed + 1, ((const uint8_t *)bytes)[i]);
    return seed;
}
