/* Makes, finds, walks and frees the records of one process. Charging them is record.c's job. */
#pragma once

#include "daemon/ledger/core/record_index.h"

void record_store_init(struct process *process);

/* Once it has no records left. */
void record_store_clear(struct process *process);

static inline struct pool *record_store_pool(struct process *process, enum record_kind kind)
{
    return &process->store.pools[pool_of_kind(kind)];
}

/* A record that is zero but for these; of the kind RECORD_RESOURCE, a whole resource. Or NULL. */
struct record *record_store_add(struct device *device, uint64_t id, enum record_kind kind);
void record_store_remove(struct record *record);

/* Makes a new RECORD_NAME its object's name, in place of any earlier one. False without memory. */
bool record_store_add_name(struct record *record, const char *text);
void record_store_remove_name(struct record *record);
