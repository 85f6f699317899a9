/*
 * What a measurement's processes hold, and what they held at the peak: the moment of most bound
 * bytes while memory stood at its highest.
 *
 * Nothing is copied at a peak. Items are numbered as they come, and the peak is one number: it had
 * the living items up to that one, and those of them that have ended since. Those are kept aside
 * until there is a new peak, so every event takes constant time on average.
 */
#pragma once

#include "common/map.h"
#include "daemon/ledger/api/ledger.h"
#include "daemon/ledger/api/overlap.h"
#include "daemon/measure/labels.h"
#include "daemon/measure/sites.h"

enum {
    CONTENTS_NAMES_MAX = 3
};

struct item {
    struct list link; /* among an item_list's living or ended */
    uint64_t number;
    uint64_t size;
    struct site *site;
};

struct item_list {
    struct list living; /* oldest first */
    struct list ended;  /* since the peak, at which they lived */
};

/* What was ever bound to one piece of memory. Of the names, it keeps those with the most bytes. */
struct contents {
    uint64_t count;
    struct {
        struct label *label;
        struct amount amount;
    } names[CONTENTS_NAMES_MAX];
};

/* One piece of memory, however many of the measurement's records refer to it. */
struct inventory_block {
    struct item item;
    struct list references, resources;
    uint64_t bound;
    struct contents departed;
    size_t first, count; /* while a report is being made: where its resources are in a list */
};

/* A resource. As an item, it ends when it or its block does. */
struct inventory_resource {
    struct item item;
    struct hash_node node;
    struct list block_link;
    const struct record *record;   /* NULL once it has ended */
    struct inventory_block *block; /* valid while the item is on a list */
    struct label *label;           /* with the latest name that it was given */
    uint64_t offset;               /* in its block */
    bool spans;
    bool further_plane; /* a later plane of an image that is counted already */
};

struct inventory {
    struct labels labels;
    struct item_list blocks, resources;
    struct map references; /* by record */
    struct hash by_handle; /* resources whose records live */
    uint64_t numbers;
    uint64_t bound, bound_high;
    struct {
        uint64_t number, used, bound;
    } peak;
    struct memory_limit *limit;
    bool incomplete; /* it has left something out, as it does past the user's limit */
};

void inventory_init(struct inventory *inventory, struct memory_limit *limit);
void inventory_clear(struct inventory *inventory);

/* At RECORD_ADDED. Without `named`, the client may not see the process's names. */
void inventory_add(struct inventory *inventory, const struct record *record, struct site *site,
                   bool named);

/* At RECORD_REMOVED. */
void inventory_remove(struct inventory *inventory, const struct record *record);

/* Makes the present state the peak if `used` is higher, or is equal with more bytes bound. */
void inventory_mark(struct inventory *inventory, uint64_t used);

/* Each is NULL if the inventory does not have the record. */
struct inventory_block *inventory_find_block(const struct inventory *inventory,
                                             const struct record *memory);
struct inventory_resource *inventory_find_resource(const struct inventory *inventory,
                                                   const struct record *resource);

/* Of the past and the present. The labels are borrowed until the inventory changes. */
struct contents inventory_block_contents(const struct inventory_block *block);

/*
 * Fills in the report's resources. It also gives each byte of the report's `peak` to the site that
 * made its resource, or else its memory, or else to the unknown one, for sites_report().
 */
void peak_report(struct inventory *inventory, struct site *unknown, Wire__WatchReport *report,
                 struct arena *arena);
