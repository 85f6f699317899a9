/*
 * A stock is a copy of what an inventory had at one moment. It starts empty, and gets each item
 * when that ends, or when a report asks for it. So taking stock costs nothing at first.
 */
#pragma once

#include "daemon/measure/memory_limit.h"
#include "daemon/measure/sites.h"
#include "daemon/query/resources_groups.h"

/* In the order in which a block's items are sorted. */
enum item_kind {
    ITEM_BLOCK,
    ITEM_RESOURCE,
    ITEM_SPANNING_BUFFER,
    ITEM_DMABUF,
};

/* It never changes once it is in a stock. */
struct item {
    const struct item *next;
    uint64_t number;
    uint64_t block;  /* the number of its block; a block has its own */
    uint64_t object; /* the same for the parts of one resource; 0: it has but one */
    uint64_t size;
    union {
        uint64_t offset; /* of a resource */
        uint64_t bound;  /* of a block */
    };
    struct site *site;
    struct image_shape image;
    uint8_t kind, purpose;
    bool is_pool; /* even while it is alone in its block */
    char name[];  /* "": none */
};

struct stock {
    struct list link;   /* on its inventory's list, while it lacks items */
    uint64_t moment;    /* the inventory's latest number, then */
    bool only_new;      /* it leaves out what is older than the measurement */
    bool is_incomplete; /* it was past the user's limit */
    /* It has the items that lie before these in the inventory's pools. */
    uint32_t block_cursor, resource_cursor;

    const struct item *items; /* the latest first */
    size_t count;
    struct stock *base; /* whose items it began with; or NULL */
    uint32_t references;
    struct arena arena;
    struct memory_limit *limit;
    size_t bytes; /* charged to that */
};

/* With one reference, and with the moment and the items of `base`, unless that is NULL. Or NULL. */
struct stock *stock_new(struct memory_limit *limit, struct stock *base);

/* Takes NULL. */
void stock_release(struct stock *stock);

/* `name` may be NULL. */
void stock_add(struct stock *stock, struct item item, const char *name);

/* Puts a stock's items in order of block, and in each block as api/overlap.h has it. */
struct stock_order {
    const struct item **items, **spare;
    size_t count;
    const struct item *unlisted;
    size_t listed;
    size_t width, left, right, merged; /* of the runs that are being merged, and places in them */
};

/* It lives in the arena, and is unusable if that fails here. */
struct stock_order stock_order_new(const struct stock *stock, struct arena *arena);

/* Returns false if the slice was over first. */
bool stock_order_sort(struct stock_order *order, struct slice *slice);
