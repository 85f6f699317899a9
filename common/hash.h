/*
 * An intrusive hash table that costs one pointer per node. It stores neither keys nor hashes: the
 * caller hashes, walks the bucket and compares. Equal keys are allowed. Insertion cannot fail:
 * without memory to grow, the chains get longer. Not thread-safe, and must not be moved.
 *
 * It grows by a few buckets at a time (linear hashing), so no insertion takes long.
 */
#pragma once

#include "common/util.h"

#include <stdbool.h>

struct hash_node {
    struct hash_node *next;
};

typedef uint64_t hash_function(const struct hash_node *node);

struct hash {
    struct hash_node **buckets;
    struct hash_node *only_bucket; /* until the first growth */
    size_t mask;                   /* there is room for one bucket more than this */
    size_t size;                   /* the buckets in use: more than half of that room */
    size_t count;
    hash_function *hash_of;
};

void hash_init(struct hash *table, hash_function *hash_of);

/* Frees the buckets, not the nodes, and leaves an empty table. */
void hash_clear(struct hash *table);

void hash_grow(struct hash *table);

/* After each removal, this keeps a table from having far too many buckets. Not during a walk. */
void hash_trim(struct hash *table);

/* Folds `value` into `seed`. Where peers choose the keys, start from a secret seed. */
static inline uint64_t hash_mix(uint64_t seed, uint64_t value)
{
    uint64_t mixed = (seed ^ value) * UINT64_C(0x9e3779b97f4a7c15);
    mixed = (mixed ^ (mixed >> 32)) * UINT64_C(0xd6e8feb86659fd93);
    return mixed ^ (mixed >> 32);
}

uint64_t hash_bytes(uint64_t seed, const void *bytes, size_t size);

/* The nodes of a bucket that is not in use yet are in its counterpart in the lower half. */
static inline struct hash_node **hash_bucket(const struct hash *table, uint64_t hash)
{
    const size_t index = (size_t)hash & table->mask;
    return &table->buckets[index < table->size ? index : index & table->mask / 2];
}

/* Among equal keys, the newest is found first. */
static inline void hash_insert(struct hash *table, struct hash_node *node, uint64_t hash)
{
    if (table->count >= table->size + table->size / 2)
        hash_grow(table);
    struct hash_node **bucket = hash_bucket(table, hash);
    node->next = *bucket;
    *bucket = node;
    table->count++;
}

/* The node must be in the table. */
static inline void hash_remove(struct hash *table, const struct hash_node *node, uint64_t hash)
{
    struct hash_node **link = hash_bucket(table, hash);
    while (*link != node)
        link = &(*link)->next;
    *link = node->next;
    table->count--;
}

/*
 * Declares `item`, a `type *`, for each node that may have this hash. The body may remove or free
 * that item, but no other.
 */
// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are a type and a name
#define hash_for_each_match(type, item, table, hash, member)                                       \
    for (type *item = NULL, *item##_next = (void *)*hash_bucket(table, hash);                      \
         item##_next && (item = container_of(item##_next, type, member),                           \
                        item##_next = (void *)item->member.next, true);)
/* Likewise, for every node. */
#define hash_for_each(type, item, table, member)                                                   \
    for (size_t item##_bucket = 0; item##_bucket < (table)->size; item##_bucket++)                 \
        hash_for_each_match (type, item, table, item##_bucket, member)
// NOLINTEND(bugprone-macro-parentheses)
