/*
 * Who takes the room in the file, by an estimate of each row's size. Each function reads all runs,
 * and returns a uid or DISK_USAGE_NOBODY.
 *
 * Users who take about the same are not told apart: the oldest rows of all can then go together.
 */
#pragma once

#include "daemon/history/db/db.h"

enum {
    DISK_USAGE_NOBODY = -1,
};

/* A user whose runs and failures, without their samples, take much of a file of that size. */
int64_t disk_usage_find_flood(struct db *db, int64_t file_bytes);

/* The user who takes the most, unless the totals of the system take more. */
int64_t disk_usage_find_largest(struct db *db);
