/* What top shows of one snapshot: narrowed, grouped and sorted as the user asked. */
#pragma once

#include "client/ctl/input/value.h"
#include "client/ctl/views/column.h"
#include "client/ctl/views/trend.h"
#include "client/lib/connection.h"
#include "proto/arena.h"

/* Names a user's or a unit's group of processes; with GROUPING_NONE, all of them. */
struct listing_group {
    Wire__Grouping by;
    uint32_t uid;
    char unit[256];
};

struct listing_query {
    Wire__Grouping by;
    int64_t at; /* 0: now */
    enum column_id sort;
    bool reverse;
    struct value pid;
    struct value user;
    struct value gpu; /* also narrows the figures of processes to that GPU */
    char filter[64];  /* part of a pid, user, name or unit, in any case */
    struct listing_group within;
};

/* A zeroed one is empty. It borrows from the snapshot that it was built from. */
struct listing {
    Wire__Snapshot snapshot; /* holds what is listed, in the order of the rows */
    struct row *rows;
    size_t count;
    Wire__Grouping by;
    bool live;
    size_t hidden;          /* processes that the query left out */
    uint64_t counted_twice; /* by a plain sum of rss, hidden processes included */
    struct arena arena;
};

/* Asks for the snapshot that `query` needs, as connection_request() does. */
int listing_fetch(struct connection *connection, const struct listing_query *query,
                  Wire__Reply **reply);

/* Replaces the listing. Returns 0, or -ENOMEM and leaves it empty. */
int listing_build(struct listing *listing, const Wire__Snapshot *snapshot,
                  const struct listing_query *query, const struct trend *trend);

void listing_clear(struct listing *listing);
