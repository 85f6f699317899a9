#include "common/array.h"

#include <stdlib.h>
#include <string.h>

enum {
    CAPACITY_MIN = 16
};

bool array_grow(void *items_address, size_t *capacity, size_t wanted, size_t item_size)
{
    const size_t doubled = *capacity ? 2 * *capacity : CAPACITY_MIN;
    const size_t grown = doubled > wanted ? doubled : wanted;
    void *items;

    memcpy(&items, items_address, sizeof(items));
    items = reallocarray(items, grown, item_size);
    if (!items)
        return false;
    memcpy(items_address, &items, sizeof(items));
    *capacity = grown;
    return true;
}

void array_insert_in_order(void *items, size_t *count, size_t capacity, const void *item,
                           size_t item_size, bool (*precedes)(const void *a, const void *b))
{
    char *bytes = items;
    size_t place = *count;

    while (place > 0 && precedes(item, bytes + (place - 1) * item_size))
        place--;
    if (place == capacity)
        return;
    *count += *count < capacity;
    memmove(bytes + (place + 1) * item_size, bytes + place * item_size,
            (*count - 1 - place) * item_size);
    memcpy(bytes + place * item_size, item, item_size);
}
