#include "daemon/measure/stock.h"

#include "daemon/ledger/api/overlap.h"

#include <string.h>

enum {
    /* A stock fills while the ledger frees the same things, and so should fit in their slabs. */
    ARENA_BLOCK_SIZE = 3000,
    STEPS_PER_COMPARISON = 2,
};

struct stock *stock_new(struct memory_limit *limit, struct stock *base)
{
    struct stock *stock = malloc(sizeof(*stock));
    if (!stock)
        return NULL;

    *stock = (struct stock){.references = 1, .arena.block_size = ARENA_BLOCK_SIZE, .limit = limit};
    list_init(&stock->link);
    if (base) {
        stock->moment = base->moment;
        stock->only_new = base->only_new;
        stock->is_incomplete = base->is_incomplete;
        stock->items = base->items;
        stock->count = base->count;
        stock->base = base;
        base->references++;
    }
    return stock;
}

void stock_release(struct stock *stock)
{
    if (!stock || --stock->references)
        return;
    list_remove(&stock->link);
    stock->limit->left += stock->bytes;
    arena_clear(&stock->arena);
    stock_release(stock->base);
    free(stock);
}

void stock_add(struct stock *stock, struct item item, const char *name)
{
    const size_t length = strlen(name ?: "");
    const size_t size = sizeof(item) + length + 1;
    struct item *copy = size <= stock->limit->left ? arena_array(&stock->arena, 1, size) : NULL;
    if (!copy) {
        stock->is_incomplete = true;
        return;
    }

    *copy = item;
    memcpy(copy->name, name ?: "", length + 1);
    copy->next = stock->items;
    stock->items = copy;
    stock->count++;
    stock->bytes += size;
    stock->limit->left -= size;
}

static bool item_precedes(const struct item *a, const struct item *b)
{
    return (compare_u64(a->block, b->block)
                ?: compare_u64(a->kind, b->kind)
                ?: extent_compare((struct extent){a->offset, a->size}, (struct extent){b->offset, b->size})
                ?: compare_u64(a->number, b->number)) < 0;
}

struct stock_order stock_order_new(const struct stock *stock, struct arena *arena)
{
    return (struct stock_order){
        .items = arena_array(arena, stock->count, sizeof(void *)),
        .spare = arena_array(arena, stock->count, sizeof(void *)),
        .count = stock->count,
        .unlisted = stock->items,
        .width = 1,
    };
}

/* Moves the next item of a pair of runs to `spare`. */
static void order_merge_one(struct stock_order *order)
{
    const size_t start = order->merged & ~(2 * order->width - 1);
    const size_t middle = (size_t)min_u64(start + order->width, order->count);
    const size_t end = (size_t)min_u64(middle + order->width, order->count);

    if (order->merged == start) {
        order->left = start;
        order->right = middle;
    }
    const bool from_right = order->left == middle ||
                            (order->right < end &&
                             item_precedes(order->items[order->right], order->items[order->left]));
    order->spare[order->merged++] = order->items[from_right ? order->right++ : order->left++];
}

/* A merge sort from the bottom up, which can stop after any step. */
bool stock_order_sort(struct stock_order *order, struct slice *slice)
{
    for (; order->unlisted; order->unlisted = order->unlisted->next) {
        if (slice_spend(slice, STEPS_PER_COMPARISON))
            return false;
        order->items[order->count - ++order->listed] = order->unlisted;
    }
    for (; order->width < order->count; order->width *= 2) {
        while (order->merged < order->count) {
            if (slice_spend(slice, STEPS_PER_COMPARISON))
                return false;
            order_merge_one(order);
        }
        const struct item **merged = order->spare;
        order->spare = order->items;
        order->items = merged;
        order->merged = 0;
    }
    return true;
}
