/*
 * What a measurement's processes hold, and what they held at the peak: the moment of most bound
 * bytes while memory stood at its highest.
 *
 * Nothing is copied at a peak. Items are numbered as they come, and the peak is one number: it had
 * the living items up to that one, and those of them that have ended since. Those are copied to its
 * stock as they end, so every event takes constant time.
 */
#pragma once

#include "common/map.h"
#include "daemon/measure/contents.h"
#include "daemon/measure/pools.h"
#include "daemon/measure/resource_index.h"
#include "daemon/measure/stock.h"

/* One piece of memory, however many of the measurement's records refer to it. */
struct inventory_block {
    struct list references;
    uint64_t number;
    uint64_t ended; /* a number that was given out for its end; 0 while it lives */
    uint64_t size, bound;
    struct site *site;
    struct pool_candidate *candidate; /* that has its bound bytes; or NULL */
    struct contents contents;         /* of the resources that have ended */
    struct label *label;              /* its name when its first reference ended; or NULL */
    uint32_t users;                   /* it is kept past its end for these: resources, and leaks */
    bool is_named;                    /* the client may see its name */
    uint8_t slot;
};

struct inventory {
    struct labels labels;
    struct pool blocks;
    struct map references; /* by record */
    struct resource_index resources;
    struct list stocks; /* that lack items */
    struct pool_candidates candidates;
    struct site *unknown;
    uint64_t began; /* what is made later is new */
    uint64_t numbers;
    uint64_t bound, bound_high;
    struct {
        struct stock *stock; /* or NULL */
        uint64_t used, bound;
    } peak;
    bool is_adopting; /* its owner sets this until it has called inventory_adopt() for all */
    uint64_t adopted;
    struct memory_limit *limit;
    bool incomplete; /* it has left something out, as it does past the user's limit */
};

/* `unknown` is the site of what has no stack. */
void inventory_init(struct inventory *inventory, struct memory_limit *limit, struct site *unknown,
                    uint64_t began);

/* The stocks that others have taken must have been released. */
void inventory_clear(struct inventory *inventory);

/* At RECORD_ADDED. Without `named`, the client may not see the process's names. */
void inventory_add(struct inventory *inventory, const struct record *record, struct site *site,
                   bool named);

/* Adds a resource as if it had been there from the start, unless it is there already. */
void inventory_adopt(struct inventory *inventory, const struct record *resource, bool named);

void inventory_evict(struct inventory *inventory, const struct eviction *eviction);

/* At RECORD_ENDING and at RECORD_REMOVED. */
void inventory_note_ending(struct inventory *inventory, const struct record *record, bool named);
void inventory_remove(struct inventory *inventory, const struct record *record);

/* Makes the present state the peak if `used` is higher, or is equal with more bytes bound. */
void inventory_mark(struct inventory *inventory, uint64_t used);

/* NULL if the inventory does not have the record. */
struct inventory_block *inventory_find_block(const struct inventory *inventory,
                                             const struct record *memory);

/* Of a living block: the record that has referred to it the longest. */
const struct record *inventory_block_record(const struct inventory_block *block);

/* Undoes a rise of its `users`. */
void inventory_release_block(struct inventory *inventory, struct inventory_block *block);

/* Of the moment of `base`, or with NULL of the present. NULL without memory. */
struct stock *inventory_take_stock(struct inventory *inventory, struct stock *base);

/* Copies the items that still live to a stock. Returns false if the slice was over first. */
bool inventory_fill_stock(struct inventory *inventory, struct stock *stock, struct slice *slice);
