/* Arrays that grow, and short ones that are kept in order. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/*
 * Makes the array `items`, which is from malloc() or NULL, hold at least `wanted` items. It updates
 * `items` and `capacity`, a size_t. Returns false without memory, and both then stay as they were.
 */
#define array_reserve(items, capacity, wanted)                                                     \
    ((wanted) <= (capacity) || array_grow(&(items), &(capacity), wanted, sizeof(*(items))))
bool array_grow(void *items_address, size_t *capacity, size_t wanted, size_t item_size);

/*
 * Keeps the first `capacity` of all the items that it is given, in order: copies `item` into the
 * array after those that it does not precede. If the array is full, its last item gives way, or
 * else the new one does.
 */
void array_insert_in_order(void *items, size_t *count, size_t capacity, const void *item,
                           size_t item_size, bool (*precedes)(const void *a, const void *b));
