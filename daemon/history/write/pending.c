#include "daemon/history/write/pending.h"

#include "daemon/history/db/schema.h"
#include "daemon/history/db/timestamp.h"

#include <string.h>

/* Each of these has a pending twin, which is made from its own definition. */
static const char *const mirrored[] = {"spans",  "gpus",     "heaps",   "runs",
                                       "scenes", "failures", "holders", "scanner_changes"};

// clang-format off
static const char tables[] =
    "CREATE TEMP TABLE pending_samples (second INTEGER, run INTEGER, gpu INTEGER, heap INTEGER,"
    "  peak INTEGER, total_peak INTEGER, peak_so_far INTEGER, failures_so_far INTEGER,"
    "  has_device INTEGER, incomplete INTEGER, {samples|@ INTEGER},"
    "  PRIMARY KEY (run, gpu, heap, second)) WITHOUT ROWID;"

    "CREATE TEMP VIEW all_spans AS SELECT * FROM pending_spans UNION ALL"
    "  SELECT * FROM spans WHERE since NOT IN (SELECT since FROM pending_spans);"
    "CREATE TEMP VIEW all_scanner_changes AS SELECT * FROM pending_scanner_changes UNION ALL"
    "  SELECT * FROM scanner_changes WHERE time NOT IN (SELECT time FROM pending_scanner_changes);"
    "CREATE TEMP VIEW all_gpus AS SELECT * FROM pending_gpus UNION ALL"
    "  SELECT * FROM gpus WHERE id NOT IN (SELECT id FROM pending_gpus);"
    "CREATE TEMP VIEW all_heaps AS SELECT * FROM pending_heaps UNION ALL"
    "  SELECT * FROM heaps WHERE gpu NOT IN (SELECT id FROM pending_gpus);"
    "CREATE TEMP VIEW all_runs AS"
    "  SELECT * FROM runs WHERE id NOT IN (SELECT id FROM pending_runs) UNION ALL"
    "  SELECT * FROM merged_runs;"
    "CREATE TEMP VIEW all_failures AS SELECT * FROM pending_failures UNION ALL"
    "  SELECT * FROM failures f WHERE NOT EXISTS"
    "    (SELECT 1 FROM pending_failures WHERE time = f.time AND run = f.run);"
    "CREATE TEMP VIEW all_holders AS SELECT * FROM pending_holders UNION ALL"
    "  SELECT * FROM holders h WHERE NOT EXISTS"
    "    (SELECT 1 FROM pending_failures WHERE time = h.time AND run = h.run);"
    "CREATE TEMP VIEW all_scenes AS SELECT * FROM pending_scenes UNION ALL"
    "  SELECT * FROM scenes s WHERE NOT EXISTS (SELECT 1 FROM pending_scenes"
    "    WHERE time = s.time AND run = s.run AND gpu = s.gpu AND heap = s.heap);";
// clang-format on

/* To be followed by the two peaks. */
#define UPDATE_SAMPLE                                                                              \
    " ON CONFLICT DO UPDATE SET (" RUN_POINT_COLUMNS ") ="                                         \
    "  (excluded.peak_so_far, excluded.failures_so_far, excluded.has_device,"                      \
    "  excluded.incomplete, {samples|excluded.@}),"

/* In a stored sample, a NULL peak equals `used`, and a NULL total_peak equals the peak. */
#define HIGHER_PEAK "max(ifnull(peak, used), ifnull(excluded.peak, excluded.used))"
#define HIGHER_TOTAL_PEAK                                                                          \
    "max(coalesce(total_peak, peak, used),"                                                        \
    "    coalesce(excluded.total_peak, excluded.peak, excluded.used))"

/*
 * Repeating these changes nothing. REPLACE sets off no trigger, so what hangs on a row stays.
 * "WHERE true" keeps ON CONFLICT from being read as a join's.
 */
static const char *const saves[] = {
    "REPLACE INTO spans SELECT * FROM pending_spans",
    "REPLACE INTO scanner_changes SELECT * FROM pending_scanner_changes",
    "REPLACE INTO gpus SELECT * FROM pending_gpus",
    "DELETE FROM heaps WHERE gpu IN (SELECT id FROM pending_gpus)",
    "INSERT INTO heaps SELECT * FROM pending_heaps",
    "REPLACE INTO runs SELECT * FROM merged_runs",

    "DELETE FROM scenes WHERE time IN (SELECT f.last_scene FROM pending_failures p"
    "  CROSS JOIN failures f USING (time, run) WHERE f.last_scene != p.last_scene)",
    "REPLACE INTO scenes SELECT * FROM pending_scenes",
    "DELETE FROM holders WHERE (time, run) IN (SELECT time, run FROM pending_failures)",
    "INSERT INTO holders SELECT * FROM pending_holders",
    "REPLACE INTO failures SELECT * FROM pending_failures",

    "INSERT OR IGNORE INTO series (run, gpu, heap)"
    "  SELECT DISTINCT run, gpu, heap FROM pending_samples",
    "INSERT INTO samples (series, second, peak, total_peak, " RUN_POINT_COLUMNS ")"
    "  SELECT id, second, nullif(peak, used), nullif(total_peak, peak), " RUN_POINT_COLUMNS
    "  FROM pending_samples CROSS JOIN series USING (run, gpu, heap) WHERE true" UPDATE_SAMPLE
    "  peak = nullif(" HIGHER_PEAK ", excluded.used),"
    "  total_peak = nullif(" HIGHER_TOTAL_PEAK ", " HIGHER_PEAK ")",
};

/* By way of negative times, since a key must be unique at every step. */
static const char *const shifts[] = {
    "UPDATE pending_spans SET wall_offset = wall_offset - ?2, boot_time = boot_time + ?2",
    "UPDATE pending_spans SET since = -(since + ?2), until = until + ?2, began = began + ?2",
    "UPDATE pending_spans SET since = -since",
    "UPDATE pending_runs SET started = started + ?2, ended = iif(ended = ?3, ?3, ended + ?2)",
    "UPDATE pending_samples SET second = -(second + ?1)",
    "UPDATE pending_samples SET second = -second",
    "UPDATE pending_failures SET time = -(time + ?2), last_time = last_time + ?2",
    "UPDATE pending_failures SET last_scene = last_scene + ?2 WHERE last_scene",
    "UPDATE pending_failures SET sampled = sampled + ?2 WHERE sampled",
    "UPDATE pending_failures SET raised = raised + ?2 WHERE raised",
    "UPDATE pending_failures SET time = -time",
    "UPDATE pending_holders SET time = -(time + ?2)",
    "UPDATE pending_holders SET time = -time",
    "UPDATE pending_scenes SET time = -(time + ?2)",
    "UPDATE pending_scenes SET time = -time",
    "UPDATE pending_scanner_changes SET time = -(time + ?2)",
    "UPDATE pending_scanner_changes SET time = -time",
};

static const char *const discards[] = {
    "DELETE FROM pending_spans",           "DELETE FROM pending_runs",
    "DELETE FROM pending_samples",         "DELETE FROM pending_failures",
    "DELETE FROM pending_holders",         "DELETE FROM pending_scenes",
    "DELETE FROM pending_scanner_changes",
};

static void pending_run_each(struct db *db, const char *const *sql, size_t count,
                             struct db_args args)
{
    for (size_t i = 0; i < count; i++)
        db_run(db, sql[i], args);
}

static void pending_run_script(struct db *db, sqlite3_str *sql)
{
    char *text = sqlite3_str_finish(sql);

    db_script(db, text);
    sqlite3_free(text);
}

/* The names and types of a stored table's columns in their order, and their places in its key. */
static sqlite3_stmt *columns_list(struct db *db, const char *table)
{
    return db_query_with_texts(db, "SELECT name, type, pk FROM pragma_table_info(?1) ORDER BY cid",
                               DB_NO_ARGS, DB_TEXTS(table));
}

/* Creates pending_TABLE with the columns of TABLE, whose key must be in the order of those. */
static void pending_mirror(struct db *db, const char *table)
{
    sqlite3_str *sql = sqlite3_str_new(NULL), *key = sqlite3_str_new(NULL);
    int key_length = 0;

    sqlite3_str_appendf(sql, "CREATE TEMP TABLE pending_%s (", table);
    for (sqlite3_stmt *column = columns_list(db, table); db_step(db, column);) {
        sqlite3_str_appendf(sql, "%s %s, ", db_text(column, 0), db_text(column, 1));
        if (db_i64(column, 2))
            sqlite3_str_appendf(key, key_length++ ? ", %s" : "%s", db_text(column, 0));
    }
    sqlite3_str_appendf(sql, "PRIMARY KEY (%z)) %s", sqlite3_str_finish(key),
                        key_length > 1 ? "WITHOUT ROWID" : "");
    pending_run_script(db, sql);
}

/* The pending runs as they will be stored: each keeps its first start, and its highest peaks. */
static void pending_create_merged_runs(struct db *db)
{
    sqlite3_str *sql = sqlite3_str_new(NULL);
    const char *lead = "CREATE TEMP VIEW merged_runs AS SELECT";

    for (sqlite3_stmt *column = columns_list(db, "runs"); db_step(db, column); lead = ",") {
        const char *name = db_text(column, 0);
        const bool is_peak = sqlite3_strglob("*peak", name) == 0;
        if (is_peak || strcmp(name, "started") == 0)
            sqlite3_str_appendf(sql,
                                "%s CAST(ifnull((SELECT iif(%d, max(%s, p.%s), %s)"
                                "  FROM runs WHERE id = p.id), %s) AS INTEGER)",
                                lead, is_peak, name, name, name, name);
        else
            sqlite3_str_appendf(sql, "%s %s", lead, name);
    }
    sqlite3_str_appendall(sql, " FROM pending_runs p");
    pending_run_script(db, sql);
}

void pending_create(struct db *db, struct db *from)
{
    db_script(db, "PRAGMA temp_store = MEMORY");
    db_set_pragma(db, "temp.page_size", SCHEMA_PAGE_SIZE);
    db_script(db, "PRAGMA temp.auto_vacuum = FULL");
    if (!from) {
        for (size_t i = 0; i < ARRAY_SIZE(mirrored); i++)
            pending_mirror(db, mirrored[i]);
        pending_create_merged_runs(db);
        db_script(db, tables);
    } else if (!db->error) {
        sqlite3_backup *backup = sqlite3_backup_init(db->handle, "temp", from->handle, "temp");
        const int result = backup ? sqlite3_backup_step(backup, -1) : SQLITE_NOMEM;
        sqlite3_backup_finish(backup);
        if (result != SQLITE_DONE)
            db_fail(db, SQLITE_ERROR, sqlite3_errstr(result));
    }
}

void pending_put_span(struct db *db, const struct pending_span *span)
{
    db_run_with_texts(
        db,
        "REPLACE INTO pending_spans (since, until, wall_offset, boot_time, began, boot_id)"
        "  VALUES (?, ?, ?, ?, ?, ?)",
        DB_ARGS(span->since, span->until, span->wall_offset, span->boot_time, span->began),
        DB_TEXTS(span->boot_id));
}

void pending_put_scanner(struct db *db, const struct history_scanner *scanner)
{
    db_run(db, "REPLACE INTO pending_scanner_changes (time, running) VALUES (?, ?)",
           DB_ARGS(scanner->time, scanner->running));
}

void pending_put_gpu(struct db *db, const struct history_gpu *gpu)
{
    const struct gpu_info *info = &gpu->info;
    sqlite3_stmt *put = db_query_with_texts(
        db,
        "REPLACE INTO pending_gpus (id, drm_primary, drm_render, unplaced, unified, model, size,"
        "  name, driver, pci, uuid) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?11)",
        DB_ARGS(gpu->id, (int64_t)info->drm_primary, (int64_t)info->drm_render, info->unplaced,
                info->unified, (int64_t)info->model, (int64_t)info->size),
        DB_TEXTS(info->name, info->driver, info->pci));

    if (put)
        sqlite3_bind_blob(put, 11, info->uuid, sizeof(info->uuid), SQLITE_STATIC);
    db_finish(db, put);
    db_run(db, "DELETE FROM pending_heaps WHERE gpu = ?1", DB_ARGS(gpu->id));
    for (uint32_t i = 0; i < info->heap_count; i++)
        db_run(db, "INSERT INTO pending_heaps (gpu, heap, size, device_local) VALUES (?, ?, ?, ?)",
               DB_ARGS(gpu->id, i, (int64_t)info->heaps[i].size, info->heaps[i].device_local));
}

static void pending_put_figures(struct db *db, sqlite3_stmt *put, enum column_set set,
                                struct figures figures)
{
    figure_columns_bind(put, set, figures);
    db_finish(db, put);
}

#define RUN_STATE                                                                                  \
    "pid, uid, ended, peak, leaked, allocations, failures, folded, incomplete, name, unit,"        \
    "  application, engine, source, container, pod, job"
#define RUN_VALUES "?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14, ?15, ?16, ?17, ?18, ?19"

void pending_put_run(struct db *db, const struct history_run *run)
{
    sqlite3_stmt *put = db_query_with_texts(
        db,
        "INSERT INTO pending_runs (id, started, " RUN_STATE ", {runs|@})"
        "  VALUES (?1, ?2, " RUN_VALUES ", {runs|?}) ON CONFLICT DO UPDATE"
        "  SET (" RUN_STATE ") = (" RUN_VALUES "), {runs|@ = max(@, excluded.@)}",
        DB_ARGS(run->key, run->started, run->pid, run->uid, run->ended ? run->ended : TIME_NEVER,
                (int64_t)run->peak, (int64_t)run->leaked, (int64_t)run->allocations,
                (int64_t)run->failures, (int64_t)run->folded, run->incomplete),
        DB_TEXTS(run->name, run->unit, run->application, run->engine, run->source, run->container,
                 run->pod, run->job));

    pending_put_figures(db, put, IN_RUNS, run->peaks);
}

void pending_put_point(struct db *db, const struct history_point *point)
{
    static const char in_snapshot[] =
        "REPLACE INTO pending_scenes (time, run, gpu, heap, {samples|@})"
        "  VALUES (?1, ?2, ?3, ?4, {samples|?})";
    static const char in_second[] =
        "INSERT INTO pending_samples (second, run, gpu, heap, peak, total_peak, {samples|@})"
        "  VALUES (?1, ?2, ?3, ?4, ?5, ?5, {samples|?}) ON CONFLICT DO UPDATE"
        "  SET {samples|@ = excluded.@}, peak = max(peak, ?5), total_peak = max(peak, ?5)";
    struct figures figures = point->has_parts ? point->parts : figures_unknown();
    sqlite3_stmt *put =
        db_query(db, point->snapshot ? in_snapshot : in_second,
                 DB_ARGS(point->snapshot ? point->snapshot : point->second, SCHEMA_NO_RUN,
                         point->gpu, point->heap, (int64_t)point->peak));

    figures.of[FIGURE_RSS] = (int64_t)point->used;
    pending_put_figures(db, put, point->snapshot ? IN_SCENES : IN_SAMPLES, figures);
}

void pending_put_run_point(struct db *db, const struct history_run_point *point)
{
    static const char in_snapshot[] =
        "REPLACE INTO pending_scenes (time, run, gpu, heap, " RUN_POINT_COLUMNS ")"
        "  VALUES (?1, ?2, ?3, ?4, ?7, ?8, ?9, ?10, {samples|?})";
    static const char in_second[] =
        "INSERT INTO pending_samples (second, run, gpu, heap, peak, total_peak,"
        "  " RUN_POINT_COLUMNS
        ") VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, {samples|?})" UPDATE_SAMPLE
        "  peak = max(peak, ?5), total_peak = max(total_peak, ?6)";
    sqlite3_stmt *put =
        db_query(db, point->snapshot ? in_snapshot : in_second,
                 DB_ARGS(point->snapshot ? point->snapshot : point->second, point->run, point->gpu,
                         HISTORY_ALL, (int64_t)point->peak, (int64_t)point->total_peak,
                         (int64_t)point->peak_so_far, (int64_t)point->failures_so_far,
                         point->has_device, point->incomplete));

    pending_put_figures(db, put, point->snapshot ? IN_SCENES : IN_SAMPLES, point->figures);
}

void pending_put_failure(struct db *db, const struct history_failure *failure)
{
    const struct db_args args =
        DB_ARGS(failure->time, failure->run, failure->last_time, (int64_t)failure->count,
                failure->gpu, failure->heap, (int64_t)failure->size, (int64_t)failure->gpu_used,
                failure->last_snapshot, failure->sampled, failure->device_local, failure->heap_size,
                failure->heap_used, failure->budget, failure->unused, failure->unused_is_bound,
                failure->by_class, failure->simulated, failure->kind, failure->raised,
                (int64_t)failure->capacity, (int64_t)failure->seconds);

    db_run(db,
           "DELETE FROM pending_scenes WHERE time = (SELECT last_scene FROM pending_failures"
           "  WHERE time = ?1 AND run = ?2 AND last_scene != ?9)",
           args);
    db_run(db, "DELETE FROM pending_holders WHERE time = ?1 AND run = ?2", args);
    db_run(db,
           "REPLACE INTO pending_failures (time, run, last_time, count, gpu, heap, size, gpu_used,"
           "  last_scene, sampled, device_local, heap_size, heap_used, budget, unused,"
           "  unused_is_bound, by_class, simulated, kind, raised, capacity, seconds, uid)"
           "  VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?,"
           "  (SELECT uid FROM all_runs WHERE id = ?2))",
           args);
    for (uint32_t i = 0; i < failure->holder_count; i++) {
        const struct history_holder *holder = &failure->holders[i];
        sqlite3_stmt *put = db_query_with_texts(
            db,
            "INSERT INTO pending_holders (time, run, rank, pid, uid, name, source, {holders|@})"
            "  VALUES (?, ?, ?, ?, ?, ?, ?, {holders|?})",
            DB_ARGS(failure->time, failure->run, i, holder->pid, holder->uid),
            DB_TEXTS(holder->name, holder->source));
        pending_put_figures(db, put, IN_HOLDERS, holder->figures);
    }
}

void pending_end_stored_runs(struct db *db)
{
    sqlite3_stmt *run = db_query(
        db, "INSERT OR IGNORE INTO pending_runs SELECT * FROM runs WHERE ended = ?1 RETURNING id",
        DB_ARGS(TIME_NEVER));

    while (db_step(db, run))
        db_run(
            db,
            "UPDATE pending_runs"
            "  SET ended = max(started, ifnull((SELECT max(until) FROM spans), 0)) WHERE id = ?1",
            DB_ARGS(db_i64(run, 0)));
}

void pending_end_runs(struct db *db, int64_t time)
{
    const struct db_args args = DB_ARGS(TIME_NEVER, time);

    db_run(db, "INSERT OR IGNORE INTO pending_runs SELECT * FROM runs WHERE ended = ?1", args);
    db_run(db, "UPDATE pending_runs SET ended = max(started, ?2) WHERE ended = ?1", args);
}

void pending_forget_spans(struct db *db, int64_t time)
{
    db_run(db, "DELETE FROM pending_spans WHERE since <= ?1", DB_ARGS(time));
}

void pending_shift(struct db *db, int64_t seconds)
{
    pending_run_each(db, shifts, ARRAY_SIZE(shifts),
                     DB_ARGS(seconds, seconds * NS_PER_S, TIME_NEVER));
}

/* Whether the stored GPU is the pending one with id ?1, by the best mark that both have. */
#define SAME_GPU                                                                                   \
    "(SELECT CASE WHEN p.unplaced OR gpus.unplaced THEN p.unplaced = gpus.unplaced"                \
    "  WHEN p.pci != '' AND gpus.pci != '' THEN p.pci = gpus.pci"                                  \
    "  WHEN p.drm_render AND gpus.drm_render THEN p.drm_render = gpus.drm_render"                  \
    "  WHEN p.drm_primary AND gpus.drm_primary"                                                    \
    "    THEN p.drm_primary = gpus.drm_primary AND p.drm_render = gpus.drm_render"                 \
    "  ELSE p.uuid = gpus.uuid AND p.uuid != zeroblob(16) END"                                     \
    "  FROM pending_gpus p WHERE p.id = ?1)"

/*
 * A daemon that could not read the file at its start has numbered the GPUs its own way. The
 * stored ones give way, so that there is only one set of ids.
 */
static void pending_renumber_gpus(struct db *db)
{
    static const char *const steps[] = {
        "UPDATE gpus SET id = (SELECT max(id) + 1 FROM all_gpus) WHERE id = ?1 AND NOT " SAME_GPU,
        "UPDATE OR IGNORE gpus SET id = ?1 WHERE id != ?1 AND " SAME_GPU,
        /* At once, so that a second card with the same UUID cannot take this row. */
        "REPLACE INTO gpus SELECT * FROM pending_gpus WHERE id = ?1",
    };
    sqlite3_stmt *row = db_query(db, "SELECT id FROM pending_gpus", DB_NO_ARGS);

    while (db_step(db, row))
        pending_run_each(db, steps, ARRAY_SIZE(steps), DB_ARGS(db_i64(row, 0)));
}

void pending_save(struct db *db, bool renumber)
{
    db_run(db, "BEGIN IMMEDIATE", DB_NO_ARGS);
    if (renumber)
        pending_renumber_gpus(db);
    pending_run_each(db, saves, ARRAY_SIZE(saves), DB_NO_ARGS);
    db_run(db,
           "WITH RECURSIVE stages (stage) AS"
           "  (VALUES (0) UNION ALL SELECT stage + 1 FROM stages WHERE stage + 1 < ?1)"
           "INSERT OR IGNORE INTO chores SELECT id, stage, first FROM"
           "  (SELECT run, gpu, heap, min(second) AS first FROM pending_samples GROUP BY 1, 2, 3)"
           "  CROSS JOIN series USING (run, gpu, heap) CROSS JOIN stages",
           DB_ARGS(SCHEMA_STAGE_COUNT));
    db_run(db, "COMMIT", DB_NO_ARGS);

    db_run(db, "DELETE FROM pending_gpus", DB_NO_ARGS);
    db_run(db, "DELETE FROM pending_heaps", DB_NO_ARGS);
    pending_discard(db);
}

void pending_discard(struct db *db)
{
    pending_run_each(db, discards, ARRAY_SIZE(discards), DB_NO_ARGS);
}

int64_t pending_size(struct db *db)
{
    return db_value(db, "PRAGMA temp.page_count", DB_NO_ARGS, 0) * SCHEMA_PAGE_SIZE;
}
