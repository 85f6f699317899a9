/*
 * Open addressing, with linear probing. An entry also holds a byte of its id's hash, so a search
 * reads hardly any record but the one that it is for. The pools are the truth: to grow, to shrink
 * or to be rid of tombstones, the table is built anew from them.
 */
#include "daemon/ledger/core/record_index.h"

#include <stdlib.h>

/* From the top of an entry: a tag that is not 0, which pool it is, and the index in that. */
enum {
    ENTRY_EMPTY = 0,
    ENTRY_TOMBSTONE = 1,
    ENTRY_IN_RESOURCES = 1 << 23,
    TAG_SHIFT = 24,
    CAPACITY_MIN = 16,
};

static uint64_t id_hash(uint64_t id)
{
    return hash_mix(ledger_hash_seed, id);
}

static uint32_t hash_tag(uint64_t hash)
{
    return (uint8_t)hash ? (uint8_t)hash : 1;
}

static uint32_t index_home(const struct record_index *index, uint64_t hash)
{
    return (uint32_t)((hash >> 32) * index->capacity >> 32);
}

static uint32_t index_next(const struct record_index *index, uint32_t place)
{
    return place + 1 < index->capacity ? place + 1 : 0;
}

static uint32_t entry_of(const struct record_store *store, const struct record *record,
                         uint64_t hash)
{
    const bool resource = record->kind == RECORD_RESOURCE;
    return hash_tag(hash) << TAG_SHIFT | (resource ? ENTRY_IN_RESOURCES : 0) |
           pool_index(resource ? &store->resources : &store->plain, record, record->slot);
}

struct record *record_find(const struct process *process, uint64_t id)
{
    const struct record_store *store = &process->store;
    const struct record_index *index = &store->index;
    const uint64_t hash = id_hash(id);

    for (uint32_t place = index_home(index, hash);
         index->count && index->entries[place] != ENTRY_EMPTY; place = index_next(index, place)) {
        const uint32_t entry = index->entries[place];
        if (entry >> TAG_SHIFT != hash_tag(hash))
            continue;
        struct record *record =
            pool_at(entry & ENTRY_IN_RESOURCES ? &store->resources : &store->plain,
                    entry % ENTRY_IN_RESOURCES);
        if (record->id == id)
            return record;
    }
    return NULL;
}

void record_index_insert(struct record_store *store, const struct record *record)
{
    struct record_index *index = &store->index;
    const uint64_t hash = id_hash(record->id);
    uint32_t place = index_home(index, hash);

    while (index->entries[place] > ENTRY_TOMBSTONE)
        place = index_next(index, place);
    index->filled += index->entries[place] == ENTRY_EMPTY;
    index->entries[place] = entry_of(store, record, hash);
    index->count++;
}

void record_index_remove(struct record_store *store, const struct record *record)
{
    struct record_index *index = &store->index;
    const uint64_t hash = id_hash(record->id);
    const uint32_t entry = entry_of(store, record, hash);
    uint32_t place = index_home(index, hash);

    while (index->entries[place] != entry)
        place = index_next(index, place);
    /* No search goes past it if the next is empty. */
    const bool last = index->entries[index_next(index, place)] == ENTRY_EMPTY;
    index->entries[place] = last ? ENTRY_EMPTY : ENTRY_TOMBSTONE;
    index->filled -= last;
    index->count--;
}

/* Half full. A rebuild visits every slab of the pools, so with many it must be rare. */
static uint32_t capacity_for(const struct record_store *store)
{
    return CAPACITY_MIN + 2 * store->index.count + store->plain.entry_count +
           store->resources.entry_count;
}

static bool index_rebuild(struct record_store *store)
{
    const struct pool *pools[] = {&store->plain, &store->resources};
    const uint32_t capacity = capacity_for(store);
    uint32_t *entries = calloc(capacity, sizeof(*entries));
    if (!entries)
        return false;

    free(store->index.entries);
    store->index = (struct record_index){.entries = entries, .capacity = capacity};
    for (size_t i = 0; i < ARRAY_SIZE(pools); i++) {
        uint32_t cursor = 0;
        for (const struct record *record; (record = pool_next(pools[i], &cursor));)
            record_index_insert(store, record);
    }
    return true;
}

bool record_index_reserve(struct record_store *store)
{
    /* The limits in quota.c keep both pools below this. */
    if (max_u64(store->plain.count, store->resources.count) >= ENTRY_IN_RESOURCES)
        return false;
    return store->index.filled < store->index.capacity / 4 * 3 || index_rebuild(store);
}

void record_index_trim(struct record_store *store)
{
    if (!store->index.count) {
        free(store->index.entries);
        store->index = (struct record_index){0};
    } else if (capacity_for(store) < store->index.capacity / 4) {
        index_rebuild(store);
    }
}
