/* Makes, finds, walks and frees the records of one process. Charging them is record.c's job. */
#pragma once

#include "daemon/ledger/core/state.h"

void record_store_init(struct process *process);

/* Shrinks the tables that have become nearly empty. */
void record_store_trim(struct process *process);

/* Once it has no records left. */
void record_store_clear(struct process *process);

static inline struct pool *record_store_pool(struct process *process, enum record_kind kind)
{
    return kind == RECORD_RESOURCE ? &process->store.resources : &process->store.plain;
}

/* A record that is zero but for these; of the kind RECORD_RESOURCE, a whole resource. Or NULL. */
struct record *record_store_add(struct device *device, uint64_t id, enum record_kind kind);
void record_store_remove(struct record *record);

struct record *record_find(const struct process *process, uint64_t id);

/* A long walk mostly waits for memory. Unless this is inlined, GCC drops it as having no effect. */
__attribute__((always_inline)) static inline void record_prefetch_ahead(const struct pool *pool,
                                                                        uint32_t index)
{
    const uint32_t entry = index / POOL_SLAB_ITEMS + 1;

    if (entry < pool->entry_count && pool->entries[entry].slab) {
        const uint8_t *item =
            pool->entries[entry].slab->items + (size_t)(index % POOL_SLAB_ITEMS) * pool->item_size;
        __builtin_prefetch(item + offsetof(struct record, device));
        __builtin_prefetch(item + offsetof(struct record, type));
    }
}

/*
 * The next record of a walk that began with a cursor of 0, or NULL. The walk may be paused while
 * records come and go: it meets each one that lives throughout exactly once.
 */
static inline struct record *records_next(const struct process *process, uint64_t *cursor)
{
    const bool in_resources = *cursor >> 32;
    uint32_t index = (uint32_t)*cursor;
    struct record *record = in_resources ? NULL : pool_next(&process->store.plain, &index);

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

/* Declares `item` for each of a process's records. The body may remove any. */
// NOLINTBEGIN(bugprone-macro-parentheses): the argument is a name
#define process_for_each_record(item, process)                                                     \
    for (uint64_t item##_cursor = 0; !item##_cursor; item##_cursor = 1)                            \
        for (struct record * item; (item = records_next(process, &item##_cursor));)
// NOLINTEND(bugprone-macro-parentheses)

/* The debug name of a record's object, or NULL. */
const char *record_name(const struct record *record);

/* Makes a RECORD_NAME the name of its object, in place of any earlier one; and undoes that. */
void record_store_index_name(const struct record *record);
void record_store_unindex_name(const struct record *record);

/* Where a record was made: an id from its layer, or 0. It is known only during RECORD_ADDED. */
static inline uint32_t record_stack(const struct record *record)
{
    return record->device->process->store.stack;
}
