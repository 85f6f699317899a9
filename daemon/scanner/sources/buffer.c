#include "daemon/scanner/sources/buffer.h"

#include "common/util.h"

#include <stdlib.h>

/* Past ALL_LISTS_MAX, which takes 24 MiB, only short lists grow: one user cannot blind the rest. */
enum {
    ALL_LISTS_MAX = 256 * 1024,
    SHORT_LIST = 128,
};

static size_t all_capacity;

/* A handle on the buffer's own GPU tells more than an import, and that more than a descriptor. */
static int buffer_worth(const struct buffer *buffer)
{
    return buffer->has_handle ? 2 - buffer->imported : 0;
}

static int buffer_compare(const void *left, const void *right)
{
    const struct buffer *a = left, *b = right;

    if (a->size != b->size)
        return compare_u64(b->size, a->size);
    if (a->inode != b->inode)
        return compare_u64(a->inode, b->inode);
    if (buffer_worth(a) != buffer_worth(b))
        return buffer_worth(b) - buffer_worth(a);
    return a->gpu != b->gpu ? a->gpu - b->gpu : b->place - a->place;
}

void buffers_settle(struct buffers *list)
{
    size_t kept = 0;

    if (list->count == 0)
        return;
    qsort(list->items, list->count, sizeof(*list->items), buffer_compare);
    for (size_t i = 0; i < list->count; i++)
        if (kept == 0 || list->items[i].inode != list->items[kept - 1].inode)
            list->items[kept++] = list->items[i];
    list->overflowed |= kept > BUFFERS_MAX;
    list->count = min_u64(kept, BUFFERS_MAX);
}

static bool buffers_make_room(struct buffers *list)
{
    if (list->capacity > BUFFERS_MAX) {
        buffers_settle(list);
        return true;
    }
    const size_t capacity = list->capacity ? 2 * list->capacity : 4;
    if (capacity > SHORT_LIST && all_capacity >= ALL_LISTS_MAX)
        return false;
    struct buffer *items = reallocarray(list->items, capacity, sizeof(*items));
    if (!items)
        return false;
    all_capacity += capacity - list->capacity;
    list->items = items;
    list->capacity = capacity;
    return true;
}

void buffers_add(struct buffers *list, const struct buffer *buffer)
{
    if (buffer->size <= BYTES_MAX && (list->count < list->capacity || buffers_make_room(list)))
        list->items[list->count++] = *buffer;
    else
        list->overflowed = true;
}

void buffers_clear(struct buffers *list)
{
    all_capacity -= list->capacity;
    free(list->items);
    *list = (struct buffers){0};
}
