/*
 * Who takes the room in the file, by an estimate of each row's size. Each function reads all runs,
 * and returns a uid or OCCUPANCY_NOBODY.
 *
 * Users who take about the same are not told apart: the oldest rows of all can then go together.
 */
#pragma once

#include "daemon/history/db/db.h"

enum {
    OCCUPANCY_NOBODY = -1,
};

/* A user whose runs and failures, without their samples, take much of a file of that size. */
int64_t occupancy_find_flood(struct db *db, int64_t file_bytes);

/* The user who takes the most, unless the totals of the system take more. */
int64_t occupancy_find_largest(struct db *db);
