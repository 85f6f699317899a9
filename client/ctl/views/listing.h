/* What top shows of one snapshot: narrowed, grouped and sorted as the user asked. */
#pragma once

#include "client/ctl/views/group.h"
#include "client/ctl/views/trend.h"
#include "client/lib/connection.h"
#include "common/util.h"
#include "proto/arena.h"

struct listing_query {
    Wire__Grouping by;
    int64_t at; /* 0: now */
    bool fresh; /* it is no part of a steady run of questions, which keep the scanner sampling */
    bool on_screen; /* and not in a pipe or JSON, whose form scripts depend on */
    enum column_id sort;
    bool reverse;
    /* Lists, whose later items are borrowed. A process must match each list that is given. */
    struct value processes;
    struct value names;
    struct value users;
    struct value gpus; /* also narrows the figures of processes to those GPUs */
    char filter[64];   /* part of a pid, or of any column of text, in any case */
    struct group_key within;
};

/* A zeroed one is empty. It borrows from the snapshot that it was built from. */
struct listing {
    Wire__Snapshot snapshot; /* holds what is listed, in the order of the rows */
    struct row *rows;
    size_t count;
    Wire__Grouping by;
    bool live, on_screen;
    const Wire__Gpu *unplaced; /* on screen, the row for dma-bufs of no known GPU is only here */
    bool summed;               /* the groups are sums of processes, which tell only their pss */
    size_t hidden;             /* processes that the query left out */
    uint64_t counted_twice;    /* by a plain sum of rss, hidden processes included */
    struct arena arena;
};

/* Asks for the snapshot that `query` needs, as connection_ask() does. */
int listing_fetch(struct connection *connection, const struct listing_query *query,
                  Wire__Reply **reply);

/* Replaces the listing. Returns 0, or -ENOMEM and leaves it empty. */
int listing_build(struct listing *listing, const Wire__Snapshot *snapshot,
                  const struct listing_query *query, const struct trend *trend);

void listing_clear(struct listing *listing);

/* Whether questions that far apart are too rare to keep the scanner sampling every second. */
static inline bool listing_needs_fresh_samples(uint64_t delay)
{
    return delay > 2 * NS_PER_S;
}

/* Of groups that are `summed`, only the figures that add up exactly are known. */
struct figures listing_group_figures(const struct listing *listing, const Wire__Group *group);
