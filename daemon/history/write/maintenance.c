#include "daemon/history/write/maintenance.h"

#include "daemon/history/db/schema.h"
#include "daemon/history/db/timestamp.h"
#include "daemon/history/write/disk_usage.h"

enum {
    MINUTE = 60,
    HOUR = 60 * MINUTE,
    DAY = 24 * HOUR,

    EVERYONE = -1,

    CHORE_ROWS = 1000, /* samples that one chore takes on */
    CHORE_PAGES = 16,  /* and about how many pages it writes */
    PRUNE_ROWS = 8,    /* runs or failures that count as one chore */
    SLICE_CHORES_MAX = 16,
    HEADROOM_DIVISOR = 32, /* the part of the limit kept free for the next commits */
    HEADROOM_PAGES_MIN = 12,
    HORIZON_STEPS = 32, /* the horizon moves by this part of the time kept, at most */
    SPARE_PAGES = 256,  /* free pages that are never worth giving back */
    CULL_SERIES = 64,   /* of all users, that a cull looks through for one user's */
    LATE_S = 10,        /* by how much a row may be older than its commit */
};

static const int64_t bucket_seconds[] = {
    [SCHEMA_STAGE_MINUTES] = MINUTE,
    [SCHEMA_STAGE_TEN_MINUTES] = 10 * MINUTE,
    [SCHEMA_STAGE_SUMMARY] = MINUTE,
};

/* In order of preference. Work falls due in batches, so that most commits are followed by none. */
static const struct rule {
    enum schema_stage stage;
    int32_t age, batch; /* seconds */
    bool only_if_crowded;
} rules[] = {
    {SCHEMA_STAGE_SUMMARY, MINUTE, 10 * MINUTE, false},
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
static void maintenance_delete_found(struct db *db, const char *sql, struct db_args args)
{
    if (db_run(db, sql, args) == 0)
        db_fail(db, SQLITE_CORRUPT, "an index disagrees with its table");
}

/* Finds the oldest chore of a stage within `scope`, cut to about CHORE_ROWS samples. */
static bool chore_begin(struct db *db, enum schema_stage stage, struct pruning scope,
                        struct chore *chore)
{
    const int64_t due = time_second(scope.until);
    sqlite3_stmt *row = db_query(
        db,
        "SELECT series, second FROM chores WHERE stage = ?1 AND second >= ?2 AND second < ?3"
        "  AND (?4 = -1 OR ?4 = (SELECT uid FROM series JOIN runs ON runs.id = run"
        "    WHERE series.id = chores.series)) ORDER BY second LIMIT 1",
        DB_ARGS(stage, time_second(scope.since), due, scope.uid));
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

    maintenance_delete_found(db, "DELETE FROM chores WHERE series = ?1 AND stage = ?2", args);
    db_run(db,
           "INSERT INTO chores SELECT ?1, ?2, second FROM samples"
           "  WHERE series = ?1 AND second >= ?3 ORDER BY second LIMIT 1",
           args);
}

/*
 * Keeps a chore within one span of recording, since time between two spans is no use. Returns the
 * second from which values carry over into that span.
 */
static int64_t chore_fit_span(struct db *db, struct chore *chore, int64_t width)
{
    const int64_t end = (chore->since + 1) * NS_PER_S;
    const int64_t next =
        db_value(db, "SELECT min(since) FROM spans WHERE since >= ?1", DB_ARGS(end), TIME_NEVER);
    sqlite3_stmt *span = db_query(
        db,
        "SELECT since, ifnull(began, since) FROM spans WHERE since < ?1 ORDER BY 1 DESC LIMIT 1",
        DB_ARGS(end));
    const bool is_kept = db_step(db, span);
    const int64_t began = is_kept ? time_second(db_i64(span, 1)) : 0;

    chore->since =
        max_i64(time_floor(chore->since, width), is_kept ? time_second(db_i64(span, 0)) : 0);
    chore->until = min_i64(time_ceil(chore->until, width), time_second(next));
    sqlite3_reset(span);
    return began;
}

/*
 * What the samples of each bucket come to. If only the last is kept, a reader takes the pss from
 * before the bucket to hold until then. `excess` is how many byte-seconds that misses: each change,
 * times the seconds from it to the last sample.
 */
#define BUCKETS                                                                                    \
    "(SELECT max(second) AS last, count(*) AS count, max(ifnull(peak, used)) AS highest,"          \
    "  min(coalesce(merged_low, pss, used)) AS lowest,"                                            \
    "  max(coalesce(total_peak, peak, used)) AS total, nullif(CAST(total(merged_excess) +"         \
    "  total(change) * max(second % ?4) - total(change * (second % ?4)) AS INTEGER), 0) AS excess" \
    "  FROM (SELECT *, ifnull(pss, used) - ifnull((SELECT ifnull(pss, used) FROM samples"          \
    "    WHERE series = ?1 AND second >= ?5 AND second < s.second ORDER BY second DESC LIMIT 1), " \
    "0)"                                                                                           \
    "    AS change FROM samples s WHERE series = ?1 AND second >= ?2 AND second < ?3 LIMIT -1)"    \
    "  GROUP BY second / ?4)"

/* Leaves each bucket its last sample, with the highest of its peaks. */
static void samples_merge(struct db *db, struct db_args args)
{
    db_run(db,
           "UPDATE samples SET peak = nullif(highest, used), total_peak = nullif(total, highest),"
           "  merged_excess = excess, merged_low = nullif(lowest, ifnull(pss, used)) FROM " BUCKETS
           "  WHERE series = ?1 AND second = last AND count > 1",
           args);
    db_run(db,
           "DELETE FROM samples WHERE series = ?1 AND second >= ?2 AND second < ?3"
           "  AND second NOT IN (SELECT max(second) FROM samples"
           "    WHERE series = ?1 AND second >= ?2 AND second < ?3 GROUP BY second / ?4)",
           args);
    db_run(db, "DELETE FROM summaries WHERE series = ?1 AND second < ?3", args);
}

/* Writes what merging would leave, and keeps the samples. */
static void samples_summarise(struct db *db, struct db_args args)
{
    db_run(db,
           "REPLACE INTO summaries SELECT ?1, last, count, used, nullif(highest, used),"
           "  nullif(total, highest), pss, excess, lowest FROM " BUCKETS
           "  CROSS JOIN samples ON series = ?1 AND second = last",
           args);
}

static bool maintenance_coarsen(struct db *db, const struct rule *rule, int64_t now)
{
    const int64_t width = bucket_seconds[rule->stage];
    const int64_t due = time_floor(time_second(now) - rule->age, rule->batch);
    struct chore chore;

    if (!chore_begin(db, rule->stage, (struct pruning){EVERYONE, 0, due * NS_PER_S}, &chore))
        return false;

    const int64_t began = chore_fit_span(db, &chore, width);
    const struct db_args args = DB_ARGS(chore.series, chore.since, chore.until, width, began);
    if (rule->stage == SCHEMA_STAGE_SUMMARY)
        samples_summarise(db, args);
    else
        samples_merge(db, args);
    chore_end(db, &chore);
    return true;
}

/* A series keeps its last sample before the horizon: that value still holds after it. */
static bool maintenance_prune_samples(struct db *db, struct pruning scope)
{
    struct chore chore;

    if (!chore_begin(db, SCHEMA_STAGE_PRUNE, scope, &chore))
        return false;
    db_run(db,
           "DELETE FROM samples WHERE series = ?1 AND second <"
           "  (SELECT max(second) FROM samples WHERE series = ?1 AND second < ?2)",
           DB_ARGS(chore.series, chore.until));
    db_run(db, "DELETE FROM summaries WHERE series = ?1 AND second < ?2",
           DB_ARGS(chore.series, chore.until));
    chore_end(db, &chore);
    return true;
}

#define PRUNABLE(table, end, owner)                                                                \
    " FROM " table " WHERE " end " >= ?1 AND " end " < ?2 AND ?3 IN (-1, " owner ")"
#define PRUNING(table, key, end, owner)                                                            \
    {                                                                                              \
        "SELECT 1" PRUNABLE(table, end, owner), "DELETE FROM " table " WHERE (" key ") IN"         \
                                                "  (SELECT " key                                   \
                                                PRUNABLE(table, end, owner) " LIMIT ?4)"           \
    }

static bool maintenance_prune_rows(struct db *db, struct pruning scope)
{
    static const struct {
        const char *find, *prune;
    } prunings[] = {
        PRUNING("failures", "time, run", "last_time", "uid"),
        PRUNING("runs", "id", "ended", "uid"),
        PRUNING("spans", "since", "until", "-1"),
        PRUNING("user_horizons", "uid", "time", "-1"),
    };
    const struct db_args args = DB_ARGS(scope.since, scope.until, scope.uid, PRUNE_ROWS);

    for (size_t i = 0; i < ARRAY_SIZE(prunings); i++) {
        if (db_value(db, prunings[i].find, args, false)) {
            maintenance_delete_found(db, prunings[i].prune, args);
            return true;
        }
    }
    return false;
}

static int64_t maintenance_stored_horizon(struct db *db)
{
    return db_value(db, "SELECT time FROM horizon", DB_NO_ARGS, 0);
}

static int64_t maintenance_oldest(struct db *db, int64_t now)
{
    return max_i64(db_value(db, "SELECT min(since) FROM spans", DB_NO_ARGS, now),
                   maintenance_stored_horizon(db));
}

static int64_t horizon_advance(int64_t horizon, int64_t now)
{
    return horizon + max_i64(now - horizon, NS_PER_S) / HORIZON_STEPS;
}

/* Moves the horizon for the age of the rows or, failing that and if need be, for their size. */
static bool maintenance_move_horizon(struct db *db, int64_t keep, int64_t now, bool crowded)
{
    const int64_t oldest = maintenance_oldest(db, now);
    const int64_t batch = clamp_i64(keep / HORIZON_STEPS, NS_PER_S, HOUR * NS_PER_S);
    int64_t horizon = time_floor(max_i64(now - keep, 0), batch);

    if (horizon <= oldest && crowded)
        horizon = horizon_advance(oldest, now);
    if (horizon <= oldest || horizon >= now)
        return false;
    db_run(db, "UPDATE horizon SET time = ?1", DB_ARGS(horizon));
    db_run(db,
           "DELETE FROM scanner_changes WHERE time <"
           "  (SELECT max(time) FROM scanner_changes WHERE time <= ?1)",
           DB_ARGS(horizon));
    return true;
}

/* Takes the stretch after the one that the cull has finished, unless that reached the present. */
static bool maintenance_extend_cull(struct db *db, struct pruning *cull, int64_t now)
{
    const int64_t since = cull->until;
    const int64_t thin = db_value(db,
                                  "SELECT second + 1 FROM chores WHERE stage = ?1 AND second >= ?2"
                                  "  ORDER BY second LIMIT 1 OFFSET ?3",
                                  DB_ARGS(SCHEMA_STAGE_PRUNE, time_second(since), CULL_SERIES),
                                  time_second(now) + 1);

    if (since >= now)
        return false;
    cull->since = since - LATE_S * NS_PER_S;
    cull->until = min_i64(min_i64(horizon_advance(since, now), thin * NS_PER_S), now);
    db_run(db, "REPLACE INTO user_horizons VALUES (?1, ?2)", DB_ARGS(cull->uid, cull->until));
    return true;
}

/* `uid` may be DISK_USAGE_NOBODY. */
static bool maintenance_begin_cull(struct db *db, struct maintenance *maintenance, int64_t uid,
                                   int64_t now)
{
    if (uid == DISK_USAGE_NOBODY)
        return false;

    const int64_t done =
        db_value(db, "SELECT time FROM user_horizons WHERE uid = ?1", DB_ARGS(uid), 0);
    maintenance->cull =
        (struct pruning){.uid = uid, .until = max_i64(done, maintenance_oldest(db, now))};
    maintenance->is_culling = maintenance_extend_cull(db, &maintenance->cull, now);
    return maintenance->is_culling;
}

static bool maintenance_coarsen_any(struct db *db, bool crowded, int64_t now)
{
    for (size_t i = 0; i < ARRAY_SIZE(rules); i++) {
        if (rules[i].only_if_crowded == crowded && maintenance_coarsen(db, &rules[i], now))
            return true;
    }
    return false;
}

/*
 * Detail goes before age does, and one user's rows before everyone's. But coarsening does nothing
 * against a flood of runs or failures, so nobody's samples are made to pay for that.
 */
static bool maintenance_make_room(struct db *db, struct maintenance *maintenance, int64_t bytes,
                                  int64_t now)
{
    if (now >= maintenance->next_look_for_flood) {
        if (maintenance_begin_cull(db, maintenance, disk_usage_find_flood(db, bytes), now))
            return true;
        maintenance->next_look_for_flood = now + MINUTE * NS_PER_S;
    }
    return maintenance_coarsen_any(db, true, now) ||
           maintenance_begin_cull(db, maintenance, disk_usage_find_largest(db), now) ||
           maintenance_move_horizon(db, maintenance->keep, now, true);
}

static bool maintenance_do_chore(struct db *db, struct maintenance *maintenance, int64_t now)
{
    const int64_t pages = db_value(db, "PRAGMA main.page_count", DB_NO_ARGS, 0);
    const int64_t spare = db_value(db, "PRAGMA main.freelist_count", DB_NO_ARGS, 0);
    const int64_t headroom = max_i64(maintenance->pages / HEADROOM_DIVISOR, HEADROOM_PAGES_MIN);
    const int64_t excess = pages - spare - (maintenance->pages - headroom);
    const struct pruning old = {EVERYONE, 0, maintenance_stored_horizon(db)};

    if (spare > 0 && (pages > maintenance->pages || spare > max_i64(pages / 4, SPARE_PAGES))) {
        db_set_pragma(db, "main.incremental_vacuum", CHORE_PAGES);
        /* A file that somebody has rebuilt without auto_vacuum cannot shrink. */
        if (db_value(db, "PRAGMA main.page_count", DB_NO_ARGS, pages) < pages)
            return true;
    }
    if (maintenance_prune_samples(db, old) || maintenance_prune_rows(db, old) ||
        maintenance_move_horizon(db, maintenance->keep, now, false) ||
        maintenance_coarsen_any(db, false, now))
        return true;

    /* A cull frees more than it must, since finding whom to cull reads the whole file. */
    maintenance->is_culling =
        maintenance->is_culling && (maintenance_prune_samples(db, maintenance->cull) ||
                                    maintenance_prune_rows(db, maintenance->cull) ||
                                    (excess > -maintenance->pages / HEADROOM_DIVISOR &&
                                     maintenance_extend_cull(db, &maintenance->cull, now)));
    return maintenance->is_culling ||
           (excess > 0 &&
            maintenance_make_room(db, maintenance, (pages - spare) * SCHEMA_PAGE_SIZE, now));
}

bool maintenance_step(struct db *db, struct maintenance *maintenance, int64_t now)
{
    const int64_t most = clamp_i64(maintenance->slice_pages / CHORE_PAGES, 1, SLICE_CHORES_MAX);
    int64_t done = 0;

    /* Deferred: the lock is neither taken nor met unless there is something to write. */
    db_run(db, "BEGIN", DB_NO_ARGS);
    while (done < most && maintenance_do_chore(db, maintenance, now))
        done++;
    db_run(db, "COMMIT", DB_NO_ARGS);
    maintenance->is_culling &= !db->error;
    return done > 0 && !db->error;
}

int64_t maintenance_horizon(struct db *db, const struct maintenance *maintenance, int64_t now)
{
    return max_i64(maintenance_stored_horizon(db), now - maintenance->keep);
}
