#include "daemon/ledger/resources/block.h"

#include "daemon/ledger/sharing/share_group.h"

#include <stdlib.h>

static uint64_t memory_hash(const struct record *memory)
{
    return hash_mix(ledger_hash_seed, memory->id);
}

static uint64_t block_node_hash(const struct hash_node *node)
{
    return memory_hash(container_of(node, struct block, node)->memory);
}

void blocks_init(struct process *process)
{
    hash_init(&process->store.blocks, block_node_hash);
    list_init(&process->store.closed_blocks);
}

static struct hash *memory_index(const struct record *memory)
{
    return &memory->device->process->store.blocks;
}

static struct block *block_find(const struct record *memory)
{
    if (!memory_index(memory)->count)
        return NULL;
    hash_for_each_match (struct block, block, memory_index(memory), memory_hash(memory), node)
        if (block->memory == memory)
            return block;
    return NULL;
}

struct block *block_of(const struct record *memory)
{
    const struct block *block = block_find(memory);
    return block ? block->original : NULL;
}

struct block_status block_status(const struct block *block)
{
    return (struct block_status){
        .memory = block->memory,
        .size = block->size,
        .bound = block->bound,
        .references = block->references,
        .resources = block->resources,
        .lone_usage = block->spanning.root && !block->pooled ? block->usage : 0,
        .pooled = block->pooled,
    };
}

bool record_is_block(const struct record *record)
{
    return (record->flags & OBJECT_COUNTED) && record_holds_resources(record);
}

static bool block_passes_over(const struct block *block, const struct resource *resource)
{
    return block->pooled && resource_spans(resource, block->size);
}

bool resource_counts(const struct resource *resource)
{
    const struct block *block = resource->record.block;
    return block && block->memory && !block_passes_over(block, resource);
}

static struct block *block_obtain(const struct record *memory)
{
    struct block *block = block_of(memory);
    if (block || !(block = malloc(sizeof(*block))))
        return block;

    *block = (struct block){
        .memory = memory,
        .size = memory->size,
        .references = 1,
        .placed.size = memory->size,
        .spanning.size = memory->size,
        .original = block,
    };
    list_init(&block->aliases);
    hash_insert(memory_index(memory), &block->node, memory_hash(memory));
    return block;
}

struct cover block_cover(const struct block *block, uint64_t offset)
{
    return layout_cover(block->placed.root || block->pooled ? &block->placed : &block->spanning,
                        offset);
}

void block_walk(const struct block *block, resource_visitor *visit, void *context)
{
    layout_walk(&block->spanning, block->pooled ? block->size : 0, visit, context);
    layout_walk(&block->placed, 0, visit, context);
}

bool device_has_pool_usage(const struct device *device, uint64_t usage)
{
    for (size_t i = 0; i < POOL_USAGES_MAX && device->pool_usages[i]; i++)
        if (device->pool_usages[i] == usage)
            return true;
    return false;
}

/* These two go around every change to a block's resources. */
static void block_uncount(const struct block *block)
{
    struct block_sums *sums = &block->memory->device->process_gpu->blocks;
    const struct cover cover = block_cover(block, 0);

    for (size_t i = 0; i < PURPOSE_COUNT; i++)
        sums->bound.bytes[i] -= cover.bytes[i];
    sums->pooled -= block->pooled ? block->size - block->bound : 0;
}

static void block_count(struct block *block)
{
    const struct device *device = block->memory->device;
    struct block_sums *sums = &device->process_gpu->blocks;

    block->pooled =
        block->spanning.root && (block->placed.root || device_has_pool_usage(device, block->usage));
    const struct cover cover = block_cover(block, 0);
    for (size_t i = 0; i < PURPOSE_COUNT; i++)
        sums->bound.bytes[i] += cover.bytes[i];
    block->bound = cover_total(&cover);
    sums->pooled += block->pooled ? block->size - block->bound : 0;
}

/* Once for each usage, and so only a few times in a device's life, it looks at every block. */
static void device_learn_pool_usage(struct device *device, uint64_t usage)
{
    size_t known = 0;

    while (known < POOL_USAGES_MAX && device->pool_usages[known])
        known++;
    if (!usage || known == POOL_USAGES_MAX || device_has_pool_usage(device, usage))
        return;
    device->pool_usages[known] = usage;
    hash_for_each (struct block, block, &device->process->store.blocks, node) {
        if (block->usage == usage) {
            block_uncount(block);
            block_count(block);
        }
    }
}

static struct layout *block_layout_for(struct block *block, const struct resource *resource)
{
    return resource_spans(resource, block->size) ? &block->spanning : &block->placed;
}

bool block_place(const struct record *memory, struct resource *resource)
{
    struct block *block = block_obtain(memory);
    if (!block)
        return false;

    block_uncount(block);
    if (!block->spanning.root && resource_spans(resource, block->size))
        block->usage = resource->placement.usage;
    const bool placed = layout_add(block_layout_for(block, resource), resource);
    block_count(block);
    if (block->pooled && record_is_block(memory))
        device_learn_pool_usage(block->memory->device, block->usage);
    block->resources += placed;
    resource->record.block = placed ? block : NULL;
    return placed;
}

void block_vacate(struct resource *resource)
{
    struct block *block = resource->record.block;
    if (!block)
        return;

    block_uncount(block);
    layout_remove(block_layout_for(block, resource), resource);
    block_count(block);
    block->resources--;
}

/* Another reference of the same process to the same bytes, or NULL. */
static const struct record *memory_find_sibling(const struct record *memory)
{
    struct member *const *siblings;
    const uint32_t count = memory->member ? member_siblings(memory->member, &siblings) : 0;

    for (uint32_t i = 0; i < count; i++) {
        const struct record *other = siblings[i]->record;
        if (other != memory && other->device->process_gpu == memory->device->process_gpu &&
            siblings[i]->own_object == memory->member->own_object && other->size == memory->size &&
            record_is_block(other))
            return other;
    }
    return NULL;
}

struct move {
    const struct record *memory;
    bool whole;
};

static void resource_move(void *context, const struct resource *visited, uint64_t bytes)
{
    struct move *move = context;
    struct resource *resource = (struct resource *)visited; /* it is the ledger's own */

    (void)bytes;
    resource->record.block = NULL;
    if (resource->placement.offset < move->memory->size)
        move->whole &= block_place(move->memory, resource);
}

/* Frees a block, and moves its resources to `heir`. False without memory. */
static bool block_move_resources(struct block *block, const struct record *heir)
{
    struct move move = {heir, true};
    uint32_t left = UINT32_MAX;

    block_uncount(block);
    layout_drain(&block->spanning, &left, resource_move, &move);
    layout_drain(&block->placed, &left, resource_move, &move);
    free(block);
    return move.whole;
}

/* Returns NULL if the memory has none. */
static struct block *block_unindex(const struct record *memory)
{
    struct block *block = block_find(memory);

    if (block)
        hash_remove(memory_index(memory), &block->node, memory_hash(memory));
    hash_trim(memory_index(memory));
    return block;
}

bool block_open(const struct record *memory)
{
    /* Of the resources that were bound before its size was known. */
    struct block *early = block_unindex(memory);
    const struct record *sibling = memory_find_sibling(memory);
    struct block *original = sibling ? block_obtain(sibling) : NULL;
    struct block *alias = original ? block_obtain(memory) : NULL;
    if (alias) {
        alias->original = original;
        list_append(&original->aliases, &alias->aliases);
        original->references++;
    } else {
        memory->device->process_gpu->blocks.count++;
        memory->device->process_gpu->blocks.size += memory->size;
    }
    return !early || block_move_resources(early, memory);
}

/* Drops one of several references. If it is the original's, that takes over an alias's record. */
static void block_drop_reference(struct block *block)
{
    struct hash *index = memory_index(block->memory);
    struct block *alias =
        block->original == block ? container_of(block->aliases.next, struct block, aliases) : block;

    if (alias != block) {
        hash_remove(index, &alias->node, memory_hash(alias->memory));
        block->memory = alias->memory;
        hash_insert(index, &block->node, memory_hash(block->memory));
    }
    alias->original->references--;
    list_remove(&alias->aliases);
    free(alias);
}

void block_close(const struct record *memory)
{
    struct block *block = block_unindex(memory);

    if (block && block->original->references > 1) {
        block_drop_reference(block);
        return;
    }
    memory->device->process_gpu->blocks.count -= record_is_block(memory);
    memory->device->process_gpu->blocks.size -= memory->size;
    if (block) {
        struct list *closed = &memory->device->process->store.closed_blocks;
        block_uncount(block);
        block->memory = NULL;
        block->was_shareable = memory->member;
        /* Those come first. */
        list_append(block->was_shareable ? closed->next : closed, &block->aliases);
    }
}

static void resource_evict(void *context, const struct resource *visited, uint64_t bytes)
{
    const struct ledger_observer *observer = &((struct ledger *)context)->observer;
    struct resource *resource = (struct resource *)visited; /* it is the ledger's own */
    const bool was_passed_over = block_passes_over(resource->record.block, resource);

    resource->record.block = NULL;
    if (observer->on_eviction)
        observer->on_eviction(observer->context,
                              &(struct eviction){resource, bytes, was_passed_over});
}

/* NULL if there is none. */
static struct block *blocks_next_closed(const struct process *process, bool only_shareable)
{
    const struct list *closed = &process->store.closed_blocks;
    struct block *block =
        list_is_empty(closed) ? NULL : container_of(closed->next, struct block, aliases);

    return block && (block->was_shareable || !only_shareable) ? block : NULL;
}

static bool blocks_evict(struct ledger *ledger, struct process *process, bool only_shareable)
{
    struct block *block;

    for (uint32_t left = PART_RECORDS;
         (block = blocks_next_closed(process, only_shareable)) && left; left -= left > 0) {
        if (layout_drain(&block->spanning, &left, resource_evict, ledger) &&
            layout_drain(&block->placed, &left, resource_evict, ledger))
            free(container_of(list_shift(&process->store.closed_blocks), struct block, aliases));
    }
    return !block;
}

bool blocks_evict_part(struct ledger *ledger, struct process *process)
{
    return blocks_evict(ledger, process, false);
}

bool blocks_evict_shareable_part(struct ledger *ledger, struct process *process)
{
    return blocks_evict(ledger, process, true);
}

struct unused process_unused(const struct process *process, const struct process_gpu *process_gpu)
{
    struct unused unused = {0};

    list_for_each (struct device, device, &process->devices, link) {
        if (process_gpu && device->process_gpu != process_gpu)
            continue;
        if (!device->traits.resources)
            return (struct unused){0};
        unused.known = true;
    }
    process_for_each_gpu (each, process) {
        if (process_gpu && each != process_gpu)
            continue;
        unused.bytes += each->blocks.size - cover_total(&each->blocks.bound);
        unused.pooled += each->blocks.pooled;
    }
    unused.upper_bound = unused.pooled || (unused.bytes && process->totals.resources_incomplete);
    return unused;
}
