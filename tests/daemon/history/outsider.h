/* Another program's view of a database file. Errors fail the test. */
#pragma once

#include "tests/support/harness.h"

#include <sqlite3.h>

/* Runs SQL, and gives the rows as the sqlite3 shell does, on one line. */
const char *outsider_sql(const char *path, const char *sql);

/* Runs SQL that leaves a transaction open; closing the result ends that. */
sqlite3 *outsider_begin(const char *path, const char *sql);
