#include "daemon/ledger/core/record_store.h"

#include <stdlib.h>
#include <string.h>

_Static_assert(sizeof(struct record) <= 72 && sizeof(struct resource) <= 96,
               "with its place in the indexes, a resource must fit in 128 bytes");

static uint64_t object_hash(const struct record *record)
{
    const uint64_t kind = (uint64_t)record->type << 32 | record->device->number;
    return hash_mix(hash_mix(ledger_hash_seed, kind), record->handle);
}

static uint64_t name_node_hash(const struct hash_node *node)
{
    return object_hash(container_of(node, struct record, name_node));
}

void record_store_init(struct process *process)
{
    hash_init(&process->store.names, name_node_hash);
    process->store.pools[POOL_PLAIN].item_size = sizeof(struct record);
    process->store.pools[POOL_RESOURCES].item_size = sizeof(struct resource);
    process->store.pools[POOL_NAMES].item_size = sizeof(struct record);
}

void record_store_clear(struct process *process)
{
    record_index_trim(&process->store);
    hash_clear(&process->store.names);
    hash_clear(&process->store.blocks);
}

struct record *record_store_add(struct device *device, uint64_t id, enum record_kind kind)
{
    struct process *process = device->process;
    uint8_t slot;
    struct record *record = record_index_reserve(&process->store, kind)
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
    record_index_trim(&process->store);
}

static struct record *name_find(const struct record *record)
{
    const struct hash *names = &record->device->process->store.names;

    hash_for_each_match (struct record, name, names, object_hash(record), name_node)
        if (name->handle == record->handle && name->type == record->type &&
            name->device == record->device)
            return name;
    return NULL;
}

const char *record_name(const struct record *record)
{
    const struct record *name =
        record->device->process->store.names.count ? name_find(record) : NULL;
    return name ? record_text(name) : NULL;
}

bool record_store_add_name(struct record *record, const char *text)
{
    struct hash *names = &record->device->process->store.names;
    const size_t length = strlen(text);

    if (length && length < sizeof(record->name.text))
        memcpy(record->name.text, text, length + 1);
    else
        record->name = (union name){.apart.text = strdup(text)};
    if (!record_text(record))
        return false;

    const struct record *earlier = name_find(record);
    if (earlier)
        hash_remove(names, &earlier->name_node, object_hash(record));
    hash_insert(names, &record->name_node, object_hash(record));
    return true;
}

void record_store_remove_name(struct record *record)
{
    struct hash *names = &record->device->process->store.names;

    if (name_find(record) == record)
        hash_remove(names, &record->name_node, object_hash(record));
    hash_trim(names);
    if (!*record->name.text)
        free(record->name.apart.text);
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
    const struct pool *pools = process->store.pools;
    const bool in_resources = *cursor >> 32;
    uint32_t index = (uint32_t)*cursor;
    const struct record *record = in_resources ? NULL : pool_next(&pools[POOL_PLAIN], &index);

    if (record) {
        record_prefetch_ahead(&pools[POOL_PLAIN], index);
        *cursor = index;
        return record;
    }
    index = in_resources ? index : 0;
    record = pool_next(&pools[POOL_RESOURCES], &index);
    record_prefetch_ahead(&pools[POOL_RESOURCES], index);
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
    return *record->name.text ? record->name.text : record->name.apart.text;
}

uint32_t record_stack(const struct record *record)
{
    return record->device->process->store.stack;
}
