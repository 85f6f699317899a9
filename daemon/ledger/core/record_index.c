/*
 * Open addressing, with linear probing. An entry also holds a byte of its id's hash, so a search
 * reads hardly any record but the one that it is for. The pools are the truth: to grow, to shrink
 * or to be rid of tombstones, a successor is built from them, a part at each change. The old table
 * serves until that is done.
 */
#include "daemon/ledger/core/record_index.h"

#include <stdlib.h>
#include <string.h>

/* An entry is a tag that is not 0, above the record's place: its pool, and its index in that. */
enum {
    ENTRY_EMPTY = 0,
    ENTRY_TOMBSTONE = 1,
    POOL_PLACES = 1 << 22,
    TAG_SHIFT = 24,
    CAPACITY_MIN = 16,
};

/* At each change. That ends a rebuild long before the last quarter of the old table is filled. */
enum {
    CLEARED_PER_PART = 128,
    BUILT_PER_PART = 16,
};

static uint64_t id_hash(uint64_t id)
{
    return hash_mix(ledger_hash_seed, id);
}

static uint32_t hash_tag(uint64_t hash)
{
    return (uint8_t)hash ? (uint8_t)hash : 1;
}

static uint32_t table_home(const struct index_table *table, uint64_t hash)
{
    return (uint32_t)((hash >> 32) * table->capacity >> 32);
}

static uint32_t table_next(const struct index_table *table, uint32_t slot)
{
    return slot + 1 < table->capacity ? slot + 1 : 0;
}

static void table_insert(struct index_table *table, uint64_t hash, uint32_t place)
{
    uint32_t slot = table_home(table, hash);

    while (table->entries[slot] > ENTRY_TOMBSTONE)
        slot = table_next(table, slot);
    table->filled += table->entries[slot] == ENTRY_EMPTY;
    table->entries[slot] = hash_tag(hash) << TAG_SHIFT | place;
}

static void table_remove(struct index_table *table, uint64_t hash, uint32_t place)
{
    const uint32_t entry = hash_tag(hash) << TAG_SHIFT | place;
    uint32_t slot = table_home(table, hash);

    while (table->entries[slot] != entry)
        slot = table_next(table, slot);
    /* No search goes past it if the next is empty. */
    const bool last = table->entries[table_next(table, slot)] == ENTRY_EMPTY;
    table->entries[slot] = last ? ENTRY_EMPTY : ENTRY_TOMBSTONE;
    table->filled -= last;
}

static uint32_t place_of(const struct record_store *store, const struct record *record)
{
    const enum record_pool pool = pool_of_kind(record->kind);
    return pool * POOL_PLACES + pool_index(&store->pools[pool], record, record->slot);
}

struct record *record_find(const struct process *process, uint64_t id)
{
    const struct record_store *store = &process->store;
    const struct index_table *table = &store->index.table;
    const uint64_t hash = id_hash(id);

    for (uint32_t slot = table_home(table, hash);
         store->index.count && table->entries[slot] != ENTRY_EMPTY;
         slot = table_next(table, slot)) {
        if (table->entries[slot] >> TAG_SHIFT != hash_tag(hash))
            continue;
        const uint32_t place = table->entries[slot] % (1U << TAG_SHIFT);
        struct record *record = pool_at(&store->pools[place / POOL_PLACES], place % POOL_PLACES);
        if (record->id == id)
            return record;
    }
    return NULL;
}

void record_index_insert(struct record_store *store, const struct record *record)
{
    struct record_index *index = &store->index;
    const uint64_t hash = id_hash(record->id);
    const uint32_t place = place_of(store, record);

    table_insert(&index->table, hash, place);
    if (place < index->built)
        table_insert(&index->successor, hash, place);
    index->count++;
}

void record_index_remove(struct record_store *store, const struct record *record)
{
    struct record_index *index = &store->index;
    const uint64_t hash = id_hash(record->id);
    const uint32_t place = place_of(store, record);

    table_remove(&index->table, hash, place);
    if (place < index->built)
        table_remove(&index->successor, hash, place);
    index->count--;
}

/* Half full. A rebuild visits every slab of the pools, so with many it must be rare. */
static uint32_t capacity_for(const struct record_store *store)
{
    uint32_t capacity = CAPACITY_MIN + 2 * store->index.count;

    for (size_t pool = 0; pool < POOL_COUNT; pool++)
        capacity += store->pools[pool].entry_count;
    return capacity;
}

/* Returns true once it is all clear. With calloc(), early insertions would fault in every page. */
static bool successor_clear_part(struct record_store *store)
{
    struct record_index *index = &store->index;
    struct index_table *successor = &index->successor;

    if (!successor->entries) {
        successor->capacity = capacity_for(store);
        successor->entries = malloc(successor->capacity * sizeof(*successor->entries));
        if (!successor->entries)
            return false;
    }
    const uint32_t count =
        (uint32_t)min_u64(successor->capacity - index->cleared, CLEARED_PER_PART);
    memset(successor->entries + index->cleared, ENTRY_EMPTY, count * sizeof(*successor->entries));
    index->cleared += count;
    return index->cleared == successor->capacity;
}

static void index_rebuild_part(struct record_store *store)
{
    struct record_index *index = &store->index;
    struct index_table *successor = &index->successor;

    if (!successor_clear_part(store))
        return;
    for (uint32_t left = BUILT_PER_PART; left && index->built < POOL_COUNT * POOL_PLACES; left--) {
        const uint32_t pool = index->built / POOL_PLACES;
        uint32_t cursor = index->built % POOL_PLACES;
        const struct record *record = pool_next(&store->pools[pool], &cursor);

        index->built = pool * POOL_PLACES + (record ? cursor : POOL_PLACES);
        if (record)
            table_insert(successor, id_hash(record->id), index->built - 1);
    }
    if (index->built == POOL_COUNT * POOL_PLACES) {
        free(index->table.entries);
        *index = (struct record_index){.table = *successor, .count = index->count};
    }
}

bool record_index_reserve(struct record_store *store, enum record_kind kind)
{
    const struct index_table *table = &store->index.table;

    if (store->index.successor.entries || table->filled >= table->capacity / 4 * 3)
        index_rebuild_part(store);
    /* The limits in quota.c keep each pool below that size. */
    return table->filled + 1 < table->capacity &&
           store->pools[pool_of_kind(kind)].count < POOL_PLACES;
}

void record_index_trim(struct record_store *store)
{
    struct record_index *index = &store->index;

    if (!index->count) {
        free(index->table.entries);
        free(index->successor.entries);
        *index = (struct record_index){0};
    } else if (index->successor.entries || capacity_for(store) < index->table.capacity / 4) {
        index_rebuild_part(store);
    }
}
