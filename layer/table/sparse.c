#include "layer/table/sparse.h"

#include "layer/table/journal.h"

#include <stdlib.h>

/*
 * No run crosses a multiple of this, so a bind finds what it replaces in a few short chains. A run
 * has no addresses, and keeps its start in `address` and its row in `extent`.
 */
enum {
    CELL_SIZE = 4 * 1024 * 1024
};

struct run {
    struct stretch stretch;
    struct record *block;
    uint64_t offset;
};

static uint64_t cell_hash(uint64_t row, uint64_t start)
{
    return hash_mix(hash_mix(0, row), start / CELL_SIZE);
}

static uint64_t run_hash(const struct hash_node *node)
{
    const struct record *record = container_of(node, struct record, by_key);
    return cell_hash(record->extent, record->address);
}

struct sparse *sparse_new(void)
{
    struct sparse *sparse = calloc(1, sizeof(*sparse));
    if (sparse)
        hash_init(&sparse->runs, run_hash);
    return sparse;
}

static void run_add(const struct record *resource, const struct run *run)
{
    struct record *record = run->block ? journal_clone(resource) : NULL;
    if (!record)
        return;

    record->address = run->stretch.start;
    record->extent = run->stretch.row;
    record->size = run->stretch.size;
    record_place(record, run->block, run->offset);
    hash_insert(&resource->sparse->runs, &record->by_key, run_hash(&record->by_key));
    journal_change(record);
}

/* What is left of a run between two of its bytes. */
static struct run run_remnant(const struct record *record, uint64_t start, uint64_t end)
{
    return (struct run){
        .stretch = {record->extent, start, end - start},
        .block = record->block,
        .offset = record->offset + (start - record->address),
    };
}

static void cell_bind(const struct record *resource, const struct run *run)
{
    struct hash *runs = &resource->sparse->runs;
    const uint64_t start = run->stretch.start;
    const uint64_t end = start + run->stretch.size;
    const uint64_t hash = cell_hash(run->stretch.row, start);
    struct run before = {0};
    struct run after = {0};
    struct record *replaced = NULL;

    hash_for_each_match (struct record, old, runs, hash, by_key) {
        const uint64_t old_end = old->address + old->size;
        if (old->extent != run->stretch.row || old->address >= end || old_end <= start)
            continue;
        if (old->address < start)
            before = run_remnant(old, old->address, start);
        if (old_end > end)
            after = run_remnant(old, end, old_end);
        hash_remove(runs, &old->by_key, hash);
        old->next_dead = replaced;
        replaced = old;
    }

    /* Remnants first: the old runs may be all that keeps their block's record. */
    run_add(resource, &before);
    run_add(resource, &after);
    while (replaced) {
        struct record *old = replaced;
        replaced = old->next_dead;
        journal_end(old);
    }
    run_add(resource, run);
}

void sparse_bind(const struct record *resource, struct stretch stretch, struct record *block,
                 uint64_t offset)
{
    while (stretch.size && (block || resource->sparse->runs.count)) {
        const uint64_t size = min_u64(stretch.size, CELL_SIZE - stretch.start % CELL_SIZE);

        cell_bind(resource, &(struct run){{stretch.row, stretch.start, size}, block, offset});
        stretch.start += size;
        stretch.size -= size;
        offset += size;
    }
}

void sparse_end(struct record *resource)
{
    struct hash *runs = &resource->sparse->runs;

    for (size_t bucket = 0; bucket <= runs->mask; bucket++) {
        hash_for_each_match (struct record, record, runs, bucket, by_key) {
            record_set(record, resource->flags & WIRE__FLAG__FLAG_LEAKED);
            journal_end(record);
        }
    }
    hash_clear(runs);
    free(resource->sparse);
    resource->sparse = NULL;
}
