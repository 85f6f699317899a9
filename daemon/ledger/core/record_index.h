/*
 * Finds a process's records by their ids. It holds only their places in the pools, in four bytes
 * each, where common/hash.h would add a pointer to every record.
 */
#pragma once

#include "daemon/ledger/core/state.h"

static inline enum record_pool pool_of_kind(enum record_kind kind)
{
    return kind == RECORD_RESOURCE ? POOL_RESOURCES : kind == RECORD_NAME ? POOL_NAMES : POOL_PLAIN;
}

/* Makes room for one more, before that is taken from its pool. False without memory. */
bool record_index_reserve(struct record_store *store, enum record_kind kind);

/* No other record may have its id. */
void record_index_insert(struct record_store *store, const struct record *record);
void record_index_remove(struct record_store *store, const struct record *record);

/* After each removal, this gives back the memory of an index that is empty, or nearly so. */
void record_index_trim(struct record_store *store);

struct record *record_find(const struct process *process, uint64_t id);
