#include "layer/table/sparse.h"

#include "layer/table/journal.h"

#include <stdlib.h>

/*
 * No piece crosses a multiple of this, so a bind finds what it replaces in a few short chains. A
 * piece has no addresses, and keeps its start in `address` and its row in `extent`.
 */
enum {
    CELL_SIZE = 4 * 1024 * 1024
};

struct piece {
    struct sparse_range range;
    struct record *block;
    uint64_t offset;
};

static uint64_t cell_hash(uint64_t row, uint64_t start)
{
    return hash_mix(hash_mix(0, row), start / CELL_SIZE);
}

static uint64_t piece_hash(const struct hash_node *node)
{
    const struct record *record = container_of(node, struct record, by_key);
    return cell_hash(record->extent, record->address);
}

struct sparse *sparse_new(void)
{
    struct sparse *sparse = calloc(1, sizeof(*sparse));
    if (sparse)
        hash_init(&sparse->pieces, piece_hash);
    return sparse;
}

static void piece_add(const struct record *resource, const struct piece *piece)
{
    struct record *record = piece->block ? journal_clone(resource) : NULL;
    if (!record)
        return;

    record->address = piece->range.start;
    record->extent = piece->range.row;
    record->size = piece->range.size;
    record_place(record, piece->block, piece->offset);
    hash_insert(&resource->sparse->pieces, &record->by_key, piece_hash(&record->by_key));
    journal_change(record);
}

/* What is left of a piece between two of its bytes. */
static struct piece piece_remnant(const struct record *record, uint64_t start, uint64_t end)
{
    return (struct piece){
        .range = {record->extent, start, end - start},
        .block = record->block,
        .offset = record->offset + (start - record->address),
    };
}

static void cell_bind(const struct record *resource, const struct piece *piece)
{
    struct hash *pieces = &resource->sparse->pieces;
    const uint64_t start = piece->range.start;
    const uint64_t end = start + piece->range.size;
    const uint64_t hash = cell_hash(piece->range.row, start);
    struct piece before = {0};
    struct piece after = {0};
    struct record *replaced = NULL;

    hash_for_each_match (struct record, old, pieces, hash, by_key) {
        const uint64_t old_end = old->address + old->size;
        if (old->extent != piece->range.row || old->address >= end || old_end <= start)
            continue;
        if (old->address < start)
            before = piece_remnant(old, old->address, start);
        if (old_end > end)
            after = piece_remnant(old, end, old_end);
        hash_remove(pieces, &old->by_key, hash);
        old->next_dead = replaced;
        replaced = old;
    }

    /* Remnants first: the old pieces may be all that keeps their block's record. */
    piece_add(resource, &before);
    piece_add(resource, &after);
    while (replaced) {
        struct record *old = replaced;
        replaced = old->next_dead;
        journal_end(old);
    }
    piece_add(resource, piece);
}

void sparse_bind(const struct record *resource, struct sparse_range range, struct record *block,
                 uint64_t offset)
{
    while (range.size && (block || resource->sparse->pieces.count)) {
        const uint64_t size = min_u64(range.size, CELL_SIZE - range.start % CELL_SIZE);

        cell_bind(resource, &(struct piece){{range.row, range.start, size}, block, offset});
        range.start += size;
        range.size -= size;
        offset += size;
    }
}

void sparse_end(struct record *resource)
{
    struct hash *pieces = &resource->sparse->pieces;

    hash_for_each (struct record, record, pieces, by_key) {
        record_set(record, resource->flags & WIRE__FLAG__FLAG_LEAKED);
        journal_end(record);
    }
    hash_clear(pieces);
    free(resource->sparse);
    resource->sparse = NULL;
}
