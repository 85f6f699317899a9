/*
 * Every dma-buf of the machine, and which of them no process holds. A sample lists them, then finds
 * their holders, and then settles what is left.
 */
#pragma once

#include "daemon/scanner/sources/iterator.h"

struct inventory {
    struct map dmabufs; /* by inode */
    uint64_t listings;  /* how many there have been */
    bool has_list;      /* the kernel lists them */
    bool is_whole;      /* and the last listing has them all */
    bool awaits_search; /* some buffer has no holder, unless one that is yet to be searched */
    bool has_unheld;
    uint64_t digest; /* of this sample's references and descriptors */
    uint64_t last_digest;
};

/* Call it after census_begin(). `iterator` may be NULL. */
void inventory_list(struct inventory *inventory, struct census *census, struct iterator *iterator);

/*
 * Call it once the census has all descriptors and handles. Returns whether a dma-buf can have been
 * mapped or unmapped since the sample before.
 */
bool inventory_take_census(struct inventory *inventory, const struct census *census);

/* Whether the machine is known to have no dma-buf. */
bool inventory_is_empty(const struct inventory *inventory);

/*
 * Notes that some process maps a buffer, and fills in what else is known of it. Returns false if
 * it does not exist.
 */
bool inventory_take_mapping(struct inventory *inventory, const struct census *census,
                            struct buffer *mapped);

/* Fills in the census's `unheld` and `unheld_state`. */
void inventory_settle(struct inventory *inventory, struct census *census, struct iterator *iterator,
                      bool reads_all_users);
