#include "daemon/history/write/upkeep.h"

#include "daemon/history/db/moment.h"
#include "daemon/history/db/schema.h"

enum {
    MINUTE = 60,
    HOUR = 60 * MINUTE,
    DAY = 24 * HOUR,

    CHORE_ROWS = 1000, /* samples that one chore takes on */
    CHORE_PAGES = 16,  /* and about how many pages it writes */
    PRUNE_ROWS = 8,    /* runs or failures that count as one chore */
    SLICE_CHORES_MAX = 16,
    HEADROOM_DIVISOR = 32, /* the part of the limit kept free for the next commits */
    HEADROOM_PAGES_MIN = 12,
    HORIZON_STEPS = 32, /* the horizon moves by this part of the time kept, at most */
    SPARE_PAGES = 256,  /* free pages that are never worth giving back */
};

static const int64_t bucket_seconds[] = {
    [SCHEMA_STAGE_MINUTES] = MINUTE,
    [SCHEMA_STAGE_TEN_MINUTES] = 10 * MINUTE,
};

/* In order of preference. Work falls due in batches, so that most commits are followed by none. */
static const struct rule {
    enum schema_stage stage;
    int32_t age, batch; /* seconds */
    bool only_if_crowded;
} rules[] = {
    {SCHEMA_STAGE_MINUTES, DAY, 10 * MINUTE, false},
    {SCHEMA_STAGE_TEN_MINUTES, 7 * DAY, HOUR, false},
    {SCHEMA_STAGE_MINUTES, HOUR, 10 * MINUTE, true},
    {SCHEMA_STAGE_TEN_MINUTES, DAY, HOUR, true},
    {SCHEMA_STAGE_MINUTES, MINUTE, MINUTE, true},
    {SCHEMA_STAGE_TEN_MINUTES, HOUR, 10 * MINUTE, true},
};

struct chore {
    enum schema_stage stage;
    int64_t series;
    int64_t since, until; /* seconds; `until` is not included */
};

/* Rows that an index lists but its table lacks would be found, and not deleted, for ever. */
static void upkeep_delete_found(struct db *db, const char *sql, struct db_args args)
{
    if (db_run(db, sql, args) == 0)
        db_fail(db, SQLITE_CORRUPT, "an index disagrees with its table");
}

/* Finds the oldest chore of a stage before the second `due`, cut to about CHORE_ROWS samples. */
static bool chore_begin(struct db *db, enum schema_stage stage, int64_t due, struct chore *chore)
{
    sqlite3_stmt *row = db_query(db,
                                 "SELECT series, second FROM chores"
                                 "  WHERE stage = ?1 AND second < ?2 ORDER BY second LIMIT 1",
                                 DB_ARGS(stage, due));
    if (!db_step(db, row))
        return false;
    *chore = (struct chore){.stage = stage, .series = db_i64(row, 0), .since = db_i64(row, 1)};
    sqlite3_reset(row);

    chore->until = db_value(db,
                            "SELECT second FROM samples WHERE series = ?1 AND second >= ?2"
                            "  AND second < ?3 ORDER BY second LIMIT 1 OFFSET ?4",
                            DB_ARGS(chore->series, chore->since, due, CHORE_ROWS), due);
    return true;
}

static void chore_end(struct db *db, const struct chore *chore)
{
    const struct db_args args = DB_ARGS(chore->series, chore->stage, chore->until);

    upkeep_delete_found(db, "DELETE FROM chores WHERE series = ?1 AND stage = ?2", args);
    db_run(db,
           "INSERT INTO chores SELECT ?1, ?2, second FROM samples"
           "  WHERE series = ?1 AND second >= ?3 ORDER BY second LIMIT 1",
           args);
}

/* Leaves each bucket its last sample, with the highest of its peaks. */
static bool upkeep_coarsen(struct db *db, const struct rule *rule, int64_t now)
{
    const int64_t width = bucket_seconds[rule->stage];
    struct chore chore;

    if (!chore_begin(db, rule->stage, moment_floor(moment_second(now) - rule->age, rule->batch),
                     &chore))
        return false;
    chore.until = moment_ceil(chore.until, width);

#define BUCKETS                                                                                    \
    "FROM samples WHERE series = ?1 AND second >= ?2 AND second < ?3 GROUP BY second / ?4"
    const struct db_args args =
        DB_ARGS(chore.series, moment_floor(chore.since, width), chore.until, width);
    db_run(db,
           "UPDATE samples SET peak = nullif(highest, used), total_peak = nullif(total, highest)"
           "  FROM (SELECT max(second) AS last, max(ifnull(peak, used)) AS highest,"
           "    max(coalesce(total_peak, peak, used)) AS total " BUCKETS " HAVING count(*) > 1)"
           "  WHERE series = ?1 AND second = last",
           args);
    db_run(db,
           "DELETE FROM samples WHERE series = ?1 AND second >= ?2 AND second < ?3"
           "  AND second NOT IN (SELECT max(second) " BUCKETS ")",
           args);
#undef BUCKETS
    chore_end(db, &chore);
    return true;
}

/* A series keeps its last sample before the horizon: that value still holds after it. */
static bool upkeep_prune_samples(struct db *db, int64_t horizon)
{
    struct chore chore;

    if (!chore_begin(db, SCHEMA_STAGE_PRUNE, moment_second(horizon), &chore))
        return false;
    db_run(db,
           "DELETE FROM samples WHERE series = ?1 AND second <"
           "  (SELECT max(second) FROM samples WHERE series = ?1 AND second < ?2)",
           DB_ARGS(chore.series, chore.until));
    chore_end(db, &chore);
    return true;
}

#define PRUNING(table, key, end)                                                                   \
    {                                                                                              \
        "SELECT 1 FROM " table " WHERE " end " < ?1",                                              \
            "DELETE FROM " table " WHERE (" key ") IN"                                             \
            "  (SELECT " key " FROM " table " WHERE " end " < ?1 LIMIT ?2)"                        \
    }

static bool upkeep_prune_rows(struct db *db, int64_t horizon)
{
    static const struct {
        const char *find, *prune;
    } prunings[] = {
        PRUNING("failures", "time, run", "last_time"),
        PRUNING("runs", "id", "ended"),
        PRUNING("spans", "since", "until"),
    };
    const struct db_args args = DB_ARGS(horizon, PRUNE_ROWS);

    for (size_t i = 0; i < ARRAY_SIZE(prunings); i++) {
        if (db_value(db, prunings[i].find, args, false)) {
            upkeep_delete_found(db, prunings[i].prune, args);
            return true;
        }
    }
    return false;
}

static int64_t upkeep_stored_horizon(struct db *db)
{
    return db_value(db, "SELECT time FROM horizon", DB_NO_ARGS, 0);
}

/* Moves the horizon for the age of the rows or, failing that and if need be, for their size. */
static bool upkeep_move_horizon(struct db *db, int64_t keep, int64_t now, bool crowded)
{
    const int64_t first = db_value(db, "SELECT min(since) FROM spans", DB_NO_ARGS, now);
    const int64_t oldest = moment_max(first, upkeep_stored_horizon(db));
    const int64_t batch = moment_clamp(keep / HORIZON_STEPS, NS_PER_S, HOUR * NS_PER_S);
    int64_t horizon = moment_floor(moment_max(now - keep, 0), batch);

    if (horizon <= oldest && crowded)
        horizon = oldest + moment_max((now - oldest) / HORIZON_STEPS, NS_PER_S / HORIZON_STEPS);
    if (horizon <= oldest || horizon >= now)
        return false;
    db_run(db, "UPDATE horizon SET time = ?1", DB_ARGS(horizon));
    return true;
}

static bool upkeep_do_chore(struct db *db, const struct upkeep_limits *limits, int64_t now)
{
    const int64_t pages = db_value(db, "PRAGMA main.page_count", DB_NO_ARGS, 0);
    const int64_t spare = db_value(db, "PRAGMA main.freelist_count", DB_NO_ARGS, 0);
    const int64_t headroom = moment_max(limits->pages / HEADROOM_DIVISOR, HEADROOM_PAGES_MIN);
    const bool crowded = pages - spare > limits->pages - headroom;
    const int64_t horizon = upkeep_stored_horizon(db);

    if (spare > 0 && (pages > limits->pages || spare > moment_max(pages / 4, SPARE_PAGES))) {
        db_set_pragma(db, "main.incremental_vacuum", CHORE_PAGES);
        /* A file that somebody has rebuilt without auto_vacuum cannot shrink. */
        if (db_value(db, "PRAGMA main.page_count", DB_NO_ARGS, pages) < pages)
            return true;
    }
    if (upkeep_prune_samples(db, horizon) || upkeep_prune_rows(db, horizon) ||
        upkeep_move_horizon(db, limits->keep, now, false))
        return true;
    for (size_t i = 0; i < ARRAY_SIZE(rules); i++) {
        if ((crowded || !rules[i].only_if_crowded) && upkeep_coarsen(db, &rules[i], now))
            return true;
    }
    return crowded && upkeep_move_horizon(db, limits->keep, now, true);
}

bool upkeep_step(struct db *db, const struct upkeep_limits *limits, int64_t now)
{
    const int64_t most = moment_clamp(limits->slice_pages / CHORE_PAGES, 1, SLICE_CHORES_MAX);
    int64_t done = 0;

    /* Deferred: the lock is neither taken nor met unless there is something to write. */
    db_run(db, "BEGIN", DB_NO_ARGS);
    while (done < most && upkeep_do_chore(db, limits, now))
        done++;
    db_run(db, "COMMIT", DB_NO_ARGS);
    return done > 0 && !db->error;
}

int64_t upkeep_horizon(struct db *db, const struct upkeep_limits *limits, int64_t now)
{
    return moment_max(upkeep_stored_horizon(db), now - limits->keep);
}
