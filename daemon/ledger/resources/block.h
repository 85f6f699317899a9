/*
 * Blocks: the memory that a program allocates and places its buffers and images in. The rules for
 * bound and unused bytes are in docs/resources.md.
 *
 * A buffer that spans its block beside other resources is a pool: the program hands out parts of
 * it, unseen. From then on so is every spanning buffer of that device with the same usage flags.
 */
#pragma once

#include "daemon/ledger/core/state.h"
#include "daemon/ledger/resources/layout.h"

/*
 * Made for a block's first resource. Where a process has several references to one object, they
 * share one block, which lasts until the last of them ends.
 */
struct block {
    const struct record *memory; /* one of those references; NULL once it is closed */
    uint64_t size, bound;
    uint32_t references, resources;

    struct layout placed, spanning;
    uint64_t usage;     /* of the first buffer in `spanning` */
    bool pooled;        /* those buffers are passed over */
    bool was_shareable; /* set when it is closed */
    struct hash_node node;
    /* Each further reference has an alias: an empty block that leads to the original. */
    struct block *original; /* itself, unless this is an alias */
    struct list aliases;    /* or, once it is closed, its link among the closed ones */
};

static inline bool type_is_resource(uint32_t type)
{
    return type == TYPE_BUFFER || type == TYPE_IMAGE || type == TYPE_VIDEO_SESSION;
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

void blocks_init(struct process *process);

/* Once a record has become a block and joined its share group. False if resources were lost. */
bool block_open(const struct record *memory);

/* Before a record that holds resources goes. They count no longer, but are yet to be evicted. */
void block_close(const struct record *memory);

/* Evicts some resources of closed blocks. Until this returns true, none may change or end. */
bool blocks_evict_part(struct ledger *ledger, struct process *process);

/* Likewise, but only from memory that may live on in another process. */
bool blocks_evict_shareable_part(struct ledger *ledger, struct process *process);

/* Sets the resource's `block`. False without memory. */
bool block_place(const struct record *memory, struct resource *resource);
void block_vacate(struct resource *resource);
