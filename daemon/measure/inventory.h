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
#include "daemon/measure/holdings.h"
#include "daemon/measure/labels.h"
#include "daemon/measure/pools.h"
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
        uint64_t object; /* of the last resource, whose further parts add no count */
    } names[CONTENTS_NAMES_MAX];
};

/* One piece of memory, however many of the measurement's records refer to it. */
struct inventory_block {
    struct item item;
    struct list references, resources;
    uint64_t bound;
    struct pool_candidate *candidate; /* that has its bound bytes; or NULL */
    struct contents departed;
    struct label *label; /* once it has ended: with its last name; or NULL */
    bool is_named;       /* the client may see its name */
    size_t first, count; /* while a report is being made: where its resources are in a list */
};

/*
 * A resource, or one part of it: a plane, a run of sparse pages, or a video session's bind. As an
 * item, it ends when it or its block does.
 */
struct inventory_resource {
    struct item item;
    struct hash_node node;
    struct list block_link;
    struct list parts;             /* a ring of its object's living parts */
    const struct record *record;   /* NULL once it has ended */
    struct inventory_block *block; /* valid while the item is on a list */
    struct label *label;           /* with the latest name that it was given */
    uint64_t offset;               /* in its block */
    uint64_t object;               /* the same for all its parts: the first one's number */
    uint64_t share;                /* once its block has ended: the bytes of it that it had */
    struct image_shape image;
    bool was_passed_over; /* once its block has ended: for a pool */
    bool spans;
    bool is_pool;   /* even while it is alone in its block */
    bool has_parts; /* now or earlier */
    bool by_record; /* it is indexed so, as another part stands for their handle */
};

struct inventory {
    struct labels labels;
    struct item_list blocks, resources;
    struct map references; /* by record */
    struct hash index;     /* resources whose records live */
    struct pool_candidates candidates;
    struct site *unknown;
    uint64_t numbers;
    uint64_t bound, bound_high;
    struct {
        uint64_t number, used, bound;
    } peak;
    struct memory_limit *limit;
    bool incomplete; /* it has left something out, as it does past the user's limit */
};

/* `unknown` is the site of what has no stack. */
void inventory_init(struct inventory *inventory, struct memory_limit *limit, struct site *unknown);
void inventory_clear(struct inventory *inventory);

/* At RECORD_ADDED. Without `named`, the client may not see the process's names. */
void inventory_add(struct inventory *inventory, const struct record *record, struct site *site,
                   bool named);

/* At RECORD_ENDING of memory: notes its name, and what each resource had of it. */
void inventory_note_ending(struct inventory *inventory, const struct record *memory);

/* At RECORD_REMOVED. */
void inventory_remove(struct inventory *inventory, const struct record *record);

/* Makes the present state the peak if `used` is higher, or is equal with more bytes bound. */
void inventory_mark(struct inventory *inventory, uint64_t used);

/* Each is NULL if the inventory does not have the record. */
struct inventory_block *inventory_find_block(const struct inventory *inventory,
                                             const struct record *memory);
struct inventory_resource *inventory_find_resource(const struct inventory *inventory,
                                                   const struct record *resource);

/* Of a living block: the record that has referred to it the longest. */
const struct record *inventory_block_record(const struct inventory_block *block);

/* The present one, or else the last; NULL if it has none that the client may see. */
const char *inventory_block_name(const struct inventory_block *block);

/* For adding so many bytes of a resource to a group. */
struct group_member inventory_resource_member(const struct inventory_resource *counted,
                                              struct amount amount);

/* Of the past and the present. The labels are borrowed until the inventory changes. */
struct contents inventory_block_contents(const struct inventory_block *block);

/*
 * Fills in the report's resources. It also gives each byte of the report's `peak` to the site that
 * made its resource, or else its memory, for sites_report().
 */
void peak_report(struct inventory *inventory, struct sites *sites, Wire__WatchReport *report,
                 struct arena *arena);
