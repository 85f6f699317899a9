#include "daemon/ledger/core/record_store.h"

_Static_assert(sizeof(struct record) <= 72 && sizeof(struct resource) <= 96,
               "with its place in the indexes, a resource must fit in 128 bytes");

static uint64_t object_hash(const struct record *record)
{
    const uint64_t kind = (uint64_t)record->type << 32 | record->device->number;
    return hash_mix(hash_mix(ledger_hash_seed, kind), record->handle);
}

static uint64_t name_node_hash(const struct hash_node *node)
{
    return object_hash(container_of(node, struct name, node)->record);
}

void record_store_init(struct process *process)
{
    hash_init(&process->store.names, name_node_hash);
    process->store.plain.item_size = sizeof(struct record);
    process->store.resources.item_size = sizeof(struct resource);
}

void record_store_clear(struct process *process)
{
    record_index_trim(&process->store);
    hash_clear(&process->store.names);
    hash_clear(&process->store.blocks);
}

void record_store_trim(struct process *process)
{
    record_index_trim(&process->store);
    hash_trim(&process->store.names);
    hash_trim(&process->store.blocks);
}

struct record *record_store_add(struct device *device, uint64_t id, enum record_kind kind)
{
    struct process *process = device->process;
    uint8_t slot;
    struct record *record = record_index_reserve(&process->store)
                                ? pool_take(record_store_pool(process, kind), &slot)
                                : NULL;
    if (!record)
        return NULL;

    *record = (struct record){
        .id = id, .device = device, .kind = kind, .slot = slot & (POOL_SLAB_ITEMS - 1U)};
    record_index_insert(&process->store, record);
    return record;
}

void record_store_remove(struct record *record)
{
    struct process *process = record->device->process;

    record_index_remove(&process->store, record);
    pool_give_back(record_store_pool(process, record->kind), record, record->slot);
}

static struct name *name_find(const struct record *record)
{
    const struct hash *names = &record->device->process->store.names;

    hash_for_each_match (struct name, name, names, object_hash(record), node)
        if (name->record->handle == record->handle && name->record->type == record->type &&
            name->record->device == record->device)
            return name;
    return NULL;
}

const char *record_name(const struct record *record)
{
    const struct name *name = record->device->process->store.names.count ? name_find(record) : NULL;
    return name ? name->text : NULL;
}

void record_store_unindex_name(const struct record *record)
{
    if (record->name->indexed)
        hash_remove(&record->device->process->store.names, &record->name->node,
                    object_hash(record));
    record->name->indexed = false;
}

void record_store_index_name(const struct record *record)
{
    const struct name *earlier = name_find(record);

    if (earlier)
        record_store_unindex_name(earlier->record);
    record->name->indexed = true;
    hash_insert(&record->device->process->store.names, &record->name->node, object_hash(record));
}

/* A long walk mostly waits for memory. Unless this is inlined, GCC drops it as having no effect. */
__attribute__((always_inline)) static inline void record_prefetch_ahead(const struct pool *pool,
                                                                        uint32_t index)
{
    const uint32_t next = index / POOL_SLAB_ITEMS + 1;

    if (next < pool->entry_count && pool->entries[next].slab) {
        const uint8_t *item =
            pool->entries[next].slab->items + (size_t)(index % POOL_SLAB_ITEMS) * pool->item_size;
        __builtin_prefetch(item + offsetof(struct record, device));
        __builtin_prefetch(item + offsetof(struct record, type));
    }
}

/* The cursor's low half is an index in a pool, and its high half says which pool. */
const struct record *records_next(const struct process *process, uint64_t *cursor)
{
    const bool in_resources = *cursor >> 32;
    uint32_t index = (uint32_t)*cursor;
    const struct record *record = in_resources ? NULL : pool_next(&process->store.plain, &index);

    if (record) {
        record_prefetch_ahead(&process->store.plain, index);
        *cursor = index;
        return record;
    }
    index = in_resources ? index : 0;
    record = pool_next(&process->store.resources, &index);
    record_prefetch_ahead(&process->store.resources, index);
    *cursor = UINT64_C(1) << 32 | index;
    return record;
}

const struct process *record_process(const struct record *record)
{
    return record->device->process;
}

uint32_t record_gpu_id(const struct record *record)
{
    return record->device->process_gpu->gpu->id;
}

const char *record_text(const struct record *record)
{
    return record->name->text;
}

uint32_t record_stack(const struct record *record)
{
    return record->device->process->store.stack;
}
