/*
 * A side table is a map in which one part of the daemon keeps what it knows about another part's
 * objects, such as programs or users. The key is the object's address, so the object, which is
 * called the entry's owner, needs no field for it.
 */
#pragma once

#include "common/map.h"

#define side_table_find(table, owner) map_find(table, (uintptr_t)(owner))
#define side_table_obtain(table, owner, size) map_obtain(table, (uintptr_t)(owner), size)
#define side_table_remove(table, owner) map_remove(table, (uintptr_t)(owner))
#define side_table_owner(item) ((const void *)(uintptr_t)(item)->entry.key)
