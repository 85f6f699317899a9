/*
 * Blocks: the memory that a program allocates and places its buffers and images in. The rules for
 * bound and unused bytes are in docs/resources.md.
 */
#pragma once

#include "daemon/ledger/core/state.h"
#include "daemon/ledger/resources/layout.h"

enum {
    TYPE_MEMORY = 8, /* VK_OBJECT_TYPE_DEVICE_MEMORY */
    TYPE_BUFFER = 9,
    TYPE_IMAGE = 10,
};

/*
 * Made for a block's first resource. Where a process has several references to one object, they
 * share one block, which lasts until the last of them ends.
 */
struct block {
    const struct record *memory; /* one of those references */
    uint64_t size, bound;
    uint32_t references, resources;

    /* The rest is block.c's. */
    struct layout placed, spanning;
    struct hash_node node;
    struct block *original; /* itself, unless this only stands for a further reference */
    struct list twins;
};

static inline bool type_is_resource(uint32_t type)
{
    return type == TYPE_BUFFER || type == TYPE_IMAGE;
}

/* A driver may report memory late, so this can be true of a record that is not counted yet. */
static inline bool type_holds_resources(const struct device *device, uint32_t type, uint32_t flags)
{
    return type == TYPE_MEMORY && !(flags & OBJECT_INTERNAL) && device->traits.resources;
}

static inline bool record_holds_resources(const struct record *record)
{
    return record->kind == RECORD_OBJECT &&
           type_holds_resources(record->device, record->type, record->flags);
}

static inline bool record_is_block(const struct record *record)
{
    return (record->flags & OBJECT_COUNTED) && record_holds_resources(record);
}

/* Whether a resource is a buffer over a whole block. */
static inline bool resource_spans(uint32_t type, uint64_t offset, uint64_t size,
                                  uint64_t block_size)
{
    return type == TYPE_BUFFER && offset == 0 && size >= block_size;
}

/* Whether its spanning buffers are passed over, since it holds other resources too. */
static inline bool block_is_spanned(const struct block *block)
{
    return block->spanning.root && block->placed.root;
}

/* Whether it lies in a block, and is not passed over. */
static inline bool resource_counts(const struct resource *resource)
{
    const struct record *record = &resource->record;
    const struct block *block = record->block;

    return block &&
           !(block_is_spanned(block) &&
             resource_spans(record->type, resource->placement.offset, record->size, block->size));
}

/* NULL if the memory has had no resource. */
struct block *block_of(const struct record *memory);

uint64_t block_bound(const struct record *memory);

/* What is bound from `offset` to the end. */
struct cover block_cover(const struct block *block, uint64_t offset);

/* Visits each of its resources, with the bytes that go to it. */
void block_walk(const struct block *block, layout_visitor *visit, void *context);

struct unused {
    bool known;       /* the layer follows resources on every device concerned */
    bool upper_bound; /* a spanning buffer is passed over, or resources went unrecorded */
    uint64_t bytes;
};

/* On one GPU, or with NULL on all. */
struct unused process_unused(const struct process *process, const struct process_gpu *process_gpu);

/* The rest is for record.c. */

void blocks_init(struct process *process);

/* Once a record has become a block and joined its share group. False if resources were lost. */
bool block_open(const struct record *memory);

/* Before a record that holds resources goes. They are left without a block. */
void block_close(const struct record *memory);

/* Sets the resource's `block`. False without memory. */
bool block_place(const struct record *memory, struct resource *resource);
void block_vacate(struct resource *resource);
