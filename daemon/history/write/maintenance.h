/*
 * Keeps the stored rows within their age and size: coarsens, prunes, and gives space back.
 *
 * The table `chores` says, for each series and stage, where the samples begin that have not been
 * through that stage, so finding work costs the same however many series there are.
 */
#pragma once

#include "daemon/history/db/db.h"

/* Zero all but the three limits. */
struct maintenance {
    int64_t keep;        /* nanoseconds */
    int64_t pages;       /* for the database, without its log */
    int64_t slice_pages; /* roughly how many a slice may write */

    /* A cull deletes one user's oldest rows to make room. `cull` is the time that goes next. */
    bool is_culling;
    struct pruning {
        int64_t uid;
        int64_t since, until;
    } cull;
    int64_t next_look_for_flood;
};

/* Does a small slice of what is due, in one transaction. False, writing nothing, if nothing is. */
bool maintenance_step(struct db *db, struct maintenance *maintenance, int64_t now);

/* The time before which rows are gone, or about to go. */
int64_t maintenance_horizon(struct db *db, const struct maintenance *maintenance, int64_t now);
