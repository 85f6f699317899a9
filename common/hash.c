#include "common/hash.h"

#include <stdlib.h>

enum {
    FIRST_BUCKET_COUNT = 16
};

void hash_init(struct hash *table, hash_function *hash_of)
{
    *table = (struct hash){.buckets = &table->only_bucket, .hash_of = hash_of};
}

void hash_clear(struct hash *table)
{
    if (table->mask)
        free(table->buckets);
    hash_init(table, table->hash_of);
}

static struct hash_node *chain_reverse(struct hash_node *node)
{
    struct hash_node *reversed = NULL;
    while (node) {
        struct hash_node *next = node->next;
        node->next = reversed;
        reversed = node;
        node = next;
    }
    return reversed;
}

static void hash_resize(struct hash *table, size_t count)
{
    struct hash_node **buckets = calloc(count, sizeof(*buckets));
    if (!buckets)
        return;

    for (size_t i = 0; i <= table->mask; i++) {
        /* Oldest first, so that the newest ends up in front again. */
        struct hash_node *node = chain_reverse(table->buckets[i]);
        while (node) {
            struct hash_node *next = node->next;
            struct hash_node **bucket = &buckets[table->hash_of(node) & (count - 1)];
            node->next = *bucket;
            *bucket = node;
            node = next;
        }
    }
    if (table->mask)
        free(table->buckets);
    table->buckets = buckets;
    table->mask = count - 1;
}

void hash_grow(struct hash *table)
{
    hash_resize(table, table->mask ? 2 * (table->mask + 1) : FIRST_BUCKET_COUNT);
}

void hash_trim(struct hash *table)
{
    size_t count = FIRST_BUCKET_COUNT;

    if (table->mask < FIRST_BUCKET_COUNT || table->count >= table->mask / 8)
        return;
    while (count < table->count)
        count *= 2;
    hash_resize(table, count);
}

uint64_t hash_bytes(uint64_t seed, const void *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        seed = hash_mix(seed + 1, ((const uint8_t *)bytes)[i]);
    return seed;
}
