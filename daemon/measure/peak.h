/* Adds up what an inventory had at its peak, for a report. */
#pragma once

#include "daemon/measure/holdings.h"
#include "daemon/measure/inventory.h"

/* A zeroed one is clear. Most of what it points to lies in the report's arena. */
struct peak_sum {
    struct stock *stock; /* NULL without memory */
    struct stock_order order;
    size_t next; /* in that order */

    /* The block that is being shared out. */
    struct block_sum {
        const struct item *item; /* or NULL */
        uint64_t reached, given;
        bool has_resources, has_pool;
    } block;

    struct holdings holdings;
    struct group_list names;
    uint64_t left; /* of the peak's bytes, those that no site has yet */
    uint64_t bound, pooled;
};

/* Of the peak as it is now, which the report's `peak` must tell of already. */
void peak_sum_begin(struct peak_sum *sum, struct inventory *inventory, Wire__WatchReport *report);

/*
 * Returns false if the slice was over first, or the arena has failed. It gives each byte of the
 * peak to the site that made its resource, or else its memory, for sites_report().
 */
bool peak_sum_advance(struct peak_sum *sum, struct inventory *inventory, struct arena *arena,
                      struct slice *slice);

/* Fills in the report's resources, once that has returned true. */
void peak_sum_report(struct peak_sum *sum, struct sites *sites, Wire__WatchReport *report,
                     struct arena *arena);

void peak_sum_clear(struct peak_sum *sum);
