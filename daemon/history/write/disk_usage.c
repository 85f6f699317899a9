#include "daemon/history/write/disk_usage.h"

#include "daemon/history/db/schema.h"

enum {
    /* With their indexes, and the small rows that hang on them. */
    RUN_BYTES = 250,
    FAILURE_BYTES = 500,
    SAMPLE_BYTES = 40,

    RUNS_COUNTED = 10000, /* past this, samples are counted for a random part of the runs */
    FLOOD_DIVISOR = 3,
    UNEVEN_FACTOR = 2,
};

#define SAMPLES_OF(run)                                                                            \
    "(SELECT count(*) FROM series JOIN samples ON samples.series = series.id WHERE run = " run ")"

/* Counts the samples of one run in `stride`; with 0, of none. */
static int64_t disk_usage_take(struct db *db, int64_t stride, int64_t least_bytes)
{
    // clang-format off
    sqlite3_stmt *row = db_query(db,
        "SELECT uid, sum(bytes) FROM ("
        "  SELECT uid, ?1 + length(CAST(name || name || unit || application || engine ||"
        "    container || pod || job AS BLOB)) +"
        "    CASE WHEN random() % ?4 = 0 THEN ?3 * ?4 * " SAMPLES_OF("runs.id") " ELSE 0 END"
        "    AS bytes FROM runs UNION ALL"
        "  SELECT uid, ?2 * count(*) FROM failures WHERE uid NOT NULL GROUP BY uid"
        ") GROUP BY uid ORDER BY 2 DESC",
        DB_ARGS(RUN_BYTES, FAILURE_BYTES, SAMPLE_BYTES, stride));
    // clang-format on

    if (!db_step(db, row))
        return DISK_USAGE_NOBODY;

    const int64_t uid = db_i64(row, 0);
    const int64_t most = db_i64(row, 1);
    bool is_uneven = true;
    while (db_step(db, row))
        is_uneven = most > UNEVEN_FACTOR * db_i64(row, 1);
    return is_uneven && most > least_bytes ? uid : DISK_USAGE_NOBODY;
}

int64_t disk_usage_find_flood(struct db *db, int64_t file_bytes)
{
    /* Every table and index has a page, even if it is empty. */
    const int64_t fixed =
        db_value(db, "SELECT count(*) FROM sqlite_schema WHERE rootpage", DB_NO_ARGS, 0);

    return disk_usage_take(db, 0, (file_bytes - fixed * SCHEMA_PAGE_SIZE) / FLOOD_DIVISOR);
}

int64_t disk_usage_find_largest(struct db *db)
{
    const int64_t runs = db_value(db, "SELECT count(*) FROM runs", DB_NO_ARGS, 0);
    const int64_t totals = db_value(db, "SELECT " SAMPLES_OF("?1"), DB_ARGS(SCHEMA_NO_RUN), 0);

    return disk_usage_take(db, runs / RUNS_COUNTED + 1, totals * SAMPLE_BYTES);
}
