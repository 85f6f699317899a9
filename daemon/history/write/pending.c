#include "daemon/history/write/pending.h"

#include "daemon/history/db/moment.h"
#include "daemon/history/db/schema.h"

/* Each has the columns of its stored twin, but samples have no series yet, and failures no uid. */
static const char tables[] =
    "PRAGMA temp.auto_vacuum = FULL;"
    "CREATE TEMP TABLE pending_spans (since INTEGER PRIMARY KEY, until INTEGER,"
    "  wall_offset INTEGER, boot_time INTEGER, boot_id TEXT);"
    "CREATE TEMP TABLE pending_gpus (id INTEGER PRIMARY KEY, uuid BLOB, name TEXT, driver TEXT);"
    "CREATE TEMP TABLE pending_heaps (gpu INTEGER, heap INTEGER, size INTEGER,"
    "  device_local INTEGER, PRIMARY KEY (gpu, heap)) WITHOUT ROWID;"
    "CREATE TEMP TABLE pending_runs (id INTEGER PRIMARY KEY, pid INTEGER, uid INTEGER,"
    "  started INTEGER, ended INTEGER, peak INTEGER, leaked INTEGER, allocations INTEGER,"
    "  failures INTEGER, folded INTEGER, incomplete INTEGER, name TEXT, unit TEXT,"
    "  application TEXT, engine TEXT, source TEXT);"
    "CREATE TEMP TABLE pending_samples (run INTEGER, gpu INTEGER, heap INTEGER, second INTEGER,"
    "  used INTEGER, peak INTEGER, pss INTEGER, shared INTEGER, internal INTEGER,"
    "  total_peak INTEGER, peak_so_far INTEGER, failures_so_far INTEGER, has_device INTEGER,"
    "  PRIMARY KEY (run, gpu, heap, second)) WITHOUT ROWID;"
    "CREATE TEMP TABLE pending_failures (time INTEGER, run INTEGER, last_time INTEGER,"
    "  count INTEGER, gpu INTEGER, heap INTEGER, size INTEGER, gpu_used INTEGER,"
    "  PRIMARY KEY (time, run)) WITHOUT ROWID;"
    "CREATE TEMP TABLE pending_holders (time INTEGER, run INTEGER, rank INTEGER, pid INTEGER,"
    "  uid INTEGER, pss INTEGER, name TEXT, PRIMARY KEY (time, run, rank)) WITHOUT ROWID;"

    "CREATE TEMP VIEW all_spans AS SELECT * FROM pending_spans UNION ALL"
    "  SELECT * FROM spans WHERE since NOT IN (SELECT since FROM pending_spans);"
    "CREATE TEMP VIEW all_gpus AS SELECT * FROM pending_gpus UNION ALL"
    "  SELECT * FROM gpus WHERE id NOT IN (SELECT id FROM pending_gpus);"
    "CREATE TEMP VIEW all_heaps AS SELECT * FROM pending_heaps UNION ALL"
    "  SELECT * FROM heaps WHERE gpu NOT IN (SELECT id FROM pending_gpus);"
    "CREATE TEMP VIEW all_runs AS"
    "  SELECT * FROM runs WHERE id NOT IN (SELECT id FROM pending_runs) UNION ALL"
    "  SELECT id, pid, uid, CAST(ifnull((SELECT started FROM runs WHERE id = p.id), started)"
    "    AS INTEGER), ended, peak, leaked, allocations, failures, folded, incomplete, name, unit,"
    "    application, engine, source FROM pending_runs p;"
    "CREATE TEMP VIEW owned_failures AS SELECT *,"
    "  CAST((SELECT uid FROM all_runs WHERE id = run) AS INTEGER) AS uid FROM pending_failures;"
    "CREATE TEMP VIEW all_failures AS"
    "  SELECT * FROM failures f WHERE NOT EXISTS"
    "    (SELECT 1 FROM pending_failures WHERE time = f.time AND run = f.run) UNION ALL"
    "  SELECT * FROM owned_failures p WHERE NOT EXISTS"
    "    (SELECT 1 FROM failures WHERE time = p.time AND run = p.run) UNION ALL"
    "  SELECT time, run, p.last_time, p.count, f.gpu, f.heap, f.size, f.gpu_used, f.uid"
    "    FROM pending_failures p CROSS JOIN failures f USING (time, run);"
    "CREATE TEMP VIEW all_holders AS SELECT * FROM holders UNION ALL"
    "  SELECT * FROM pending_holders p WHERE NOT EXISTS"
    "    (SELECT 1 FROM failures WHERE time = p.time AND run = p.run);";

#define UPDATE_RUN                                                                                 \
    " ON CONFLICT DO UPDATE SET (pid, uid, ended, peak, leaked, allocations, failures, folded,"    \
    "  incomplete, name, unit, application, engine, source) = (excluded.pid, excluded.uid,"        \
    "  excluded.ended, excluded.peak, excluded.leaked, excluded.allocations, excluded.failures,"   \
    "  excluded.folded, excluded.incomplete, excluded.name, excluded.unit, excluded.application,"  \
    "  excluded.engine, excluded.source)"

#define UPDATE_FAILURE                                                                             \
    " ON CONFLICT DO UPDATE SET last_time = excluded.last_time, count = excluded.count"

/* To be followed by the two peaks. */
#define UPDATE_SAMPLE                                                                              \
    " ON CONFLICT DO UPDATE SET (used, pss, shared, internal, peak_so_far, failures_so_far,"       \
    "  has_device) = (excluded.used, excluded.pss, excluded.shared, excluded.internal,"            \
    "  excluded.peak_so_far, excluded.failures_so_far, excluded.has_device),"

/* In a stored sample, a NULL peak or pss equals `used`, and a NULL total_peak equals the peak. */
#define HIGHER_PEAK "max(ifnull(peak, used), ifnull(excluded.peak, excluded.used))"
#define HIGHER_TOTAL_PEAK                                                                          \
    "max(coalesce(total_peak, peak, used),"                                                        \
    "    coalesce(excluded.total_peak, excluded.peak, excluded.used))"

/* Repeating these changes nothing. "WHERE true" keeps ON CONFLICT from being read as a join's. */
static const char *const saves[] = {
    "REPLACE INTO spans SELECT * FROM pending_spans",
    "REPLACE INTO gpus SELECT * FROM pending_gpus",
    "DELETE FROM heaps WHERE gpu IN (SELECT id FROM pending_gpus)",
    "INSERT INTO heaps SELECT * FROM pending_heaps",
    "INSERT INTO runs SELECT * FROM pending_runs WHERE true" UPDATE_RUN,

    "INSERT INTO holders SELECT * FROM pending_holders p WHERE NOT EXISTS"
    "  (SELECT 1 FROM failures WHERE time = p.time AND run = p.run)",
    "INSERT INTO failures SELECT * FROM owned_failures WHERE true" UPDATE_FAILURE,

    "INSERT OR IGNORE INTO series (run, gpu, heap)"
    "  SELECT DISTINCT run, gpu, heap FROM pending_samples",
    "INSERT INTO samples SELECT id, second, used, nullif(peak, used), nullif(pss, used), shared,"
    "  nullif(internal, -1), nullif(total_peak, peak), peak_so_far, failures_so_far, has_device"
    "  FROM pending_samples CROSS JOIN series USING (run, gpu, heap) WHERE true" UPDATE_SAMPLE
    "  peak = nullif(" HIGHER_PEAK ", excluded.used),"
    "  total_peak = nullif(" HIGHER_TOTAL_PEAK ", " HIGHER_PEAK ")",
};

/* By way of negative times, since a key must be unique at every step. */
static const char *const shifts[] = {
    "UPDATE pending_spans SET wall_offset = wall_offset - ?2, boot_time = boot_time + ?2",
    "UPDATE pending_spans SET since = -(since + ?2), until = until + ?2",
    "UPDATE pending_spans SET since = -since",
    "UPDATE pending_runs SET started = started + ?2, ended = iif(ended = ?3, ?3, ended + ?2)",
    "UPDATE pending_samples SET second = -(second + ?1)",
    "UPDATE pending_samples SET second = -second",
    "UPDATE pending_failures SET time = -(time + ?2), last_time = last_time + ?2",
    "UPDATE pending_failures SET time = -time",
    "UPDATE pending_holders SET time = -(time + ?2)",
    "UPDATE pending_holders SET time = -time",
};

static const char *const discards[] = {
    "DELETE FROM pending_spans",    "DELETE FROM pending_runs",    "DELETE FROM pending_samples",
    "DELETE FROM pending_failures", "DELETE FROM pending_holders",
};

static void pending_run_each(struct db *db, const char *const *sql, size_t count,
                             struct db_args args)
{
    for (size_t i = 0; i < count; i++)
        db_run(db, sql[i], args);
}

void pending_create(struct db *db, struct db *from)
{
    db_script(db, "PRAGMA temp_store = MEMORY");
    db_set_pragma(db, "temp.page_size", SCHEMA_PAGE_SIZE);
    db_script(db, tables);
    if (db->error || !from)
        return;

    sqlite3_backup *backup = sqlite3_backup_init(db->handle, "temp", from->handle, "temp");
    const int result = backup ? sqlite3_backup_step(backup, -1) : SQLITE_NOMEM;
    sqlite3_backup_finish(backup);
    if (result != SQLITE_DONE)
        db_fail(db, SQLITE_ERROR, sqlite3_errstr(result));
}

void pending_put_span(struct db *db, const struct pending_span *span)
{
    sqlite3_stmt *put =
        db_query(db, "REPLACE INTO pending_spans VALUES (?1, ?2, ?3, ?4, ?5)",
                 DB_ARGS(span->since, span->until, span->wall_offset, span->boot_time));

    db_bind_text(put, 5, span->boot_id);
    db_finish(db, put);
}

void pending_put_gpu(struct db *db, const struct history_gpu *gpu)
{
    sqlite3_stmt *put =
        db_query(db, "REPLACE INTO pending_gpus VALUES (?1, ?2, ?3, ?4)", DB_ARGS(gpu->id));

    db_bind_blob(put, 2, gpu->uuid, sizeof(gpu->uuid));
    db_bind_text(put, 3, gpu->name);
    db_bind_text(put, 4, gpu->driver);
    db_finish(db, put);
    db_run(db, "DELETE FROM pending_heaps WHERE gpu = ?1", DB_ARGS(gpu->id));
    for (uint32_t i = 0; i < gpu->heap_count; i++)
        db_run(db, "INSERT INTO pending_heaps VALUES (?1, ?2, ?3, ?4)",
               DB_ARGS(gpu->id, i, (int64_t)gpu->heaps[i].size, gpu->heaps[i].device_local));
}

void pending_put_run(struct db *db, const struct history_run *run)
{
    const char *const texts[] = {run->name, run->unit, run->application, run->engine, run->source};
    const struct db_args numbers =
        DB_ARGS(run->key, run->pid, run->uid, run->started, run->ended ? run->ended : MOMENT_NEVER,
                (int64_t)run->peak, (int64_t)run->leaked, (int64_t)run->allocations,
                (int64_t)run->failures, (int64_t)run->folded, run->incomplete);
    sqlite3_stmt *put = db_query(db,
                                 "INSERT INTO pending_runs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, "
                                 "?, ?, ?, ?, ?, ?)" UPDATE_RUN,
                                 numbers);

    for (size_t i = 0; i < ARRAY_SIZE(texts); i++)
        db_bind_text(put, (int)(numbers.count + 1 + i), texts[i]);
    db_finish(db, put);
}

void pending_put_sample(struct db *db, const struct history_sample *sample)
{
    db_run(db,
           "INSERT INTO pending_samples (run, gpu, heap, second, used, peak, total_peak)"
           "  VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?6) ON CONFLICT DO UPDATE"
           "  SET used = ?5, peak = max(peak, ?6), total_peak = max(peak, ?6)",
           DB_ARGS(SCHEMA_NO_RUN, sample->gpu, sample->heap, sample->second, (int64_t)sample->used,
                   (int64_t)sample->peak));
}

void pending_put_run_sample(struct db *db, const struct history_run_sample *sample)
{
    db_run(
        db,
        "INSERT INTO pending_samples VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)" UPDATE_SAMPLE
        "  peak = max(peak, excluded.peak), total_peak = max(total_peak, excluded.total_peak)",
        DB_ARGS(sample->run, sample->gpu, HISTORY_ALL, sample->second, (int64_t)sample->rss,
                (int64_t)sample->peak, (int64_t)sample->pss, (int64_t)sample->shared,
                sample->internal, (int64_t)sample->total_peak, (int64_t)sample->peak_so_far,
                (int64_t)sample->failures_so_far, sample->has_device));
}

void pending_put_failure(struct db *db, const struct history_failure *failure)
{
    const struct db_args args =
        DB_ARGS(failure->time, failure->run, failure->last_time, (int64_t)failure->count,
                failure->gpu, failure->heap, (int64_t)failure->size, (int64_t)failure->gpu_used);

    if (db_run(
            db,
            "UPDATE pending_failures SET last_time = ?3, count = ?4 WHERE time = ?1 AND run = ?2",
            args))
        return;
    db_run(db, "INSERT INTO pending_failures VALUES (?, ?, ?, ?, ?, ?, ?, ?)", args);
    for (uint32_t i = 0; i < failure->holder_count; i++) {
        sqlite3_stmt *put =
            db_query(db, "INSERT INTO pending_holders VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)",
                     DB_ARGS(failure->time, failure->run, i, failure->holders[i].pid,
                             failure->holders[i].uid, (int64_t)failure->holders[i].pss));
        db_bind_text(put, 7, failure->holders[i].name);
        db_finish(db, put);
    }
}

void pending_end_stored_runs(struct db *db)
{
    db_run(db,
           "INSERT OR IGNORE INTO pending_runs SELECT id, pid, uid, started,"
           "  max(started, ifnull((SELECT max(until) FROM spans), 0)), peak, leaked, allocations,"
           "  failures, folded, incomplete, name, unit, application, engine, source"
           "  FROM runs WHERE ended = ?1",
           DB_ARGS(MOMENT_NEVER));
}

void pending_end_runs(struct db *db, int64_t time)
{
    const struct db_args args = DB_ARGS(MOMENT_NEVER, time);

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
                     DB_ARGS(seconds, seconds * NS_PER_S, MOMENT_NEVER));
}

/*
 * A daemon that could not read the file at its start has numbered the GPUs its own way. The
 * stored ones give way, by their UUIDs, so that there is only one set of ids.
 */
static void pending_renumber_gpus(struct db *db)
{
    sqlite3_stmt *row = db_query(db, "SELECT id FROM pending_gpus", DB_NO_ARGS);

    while (db_step(db, row)) {
        const struct db_args id = DB_ARGS(db_i64(row, 0));

        db_run(db,
               "UPDATE gpus SET id = (SELECT max(id) + 1 FROM all_gpus)"
               "  WHERE id = ?1 AND uuid != (SELECT uuid FROM pending_gpus WHERE id = ?1)",
               id);
        db_run(db,
               "UPDATE OR IGNORE gpus SET id = ?1"
               "  WHERE id != ?1 AND uuid = (SELECT uuid FROM pending_gpus WHERE id = ?1)",
               id);
    }
}

void pending_save(struct db *db)
{
    db_run(db, "BEGIN IMMEDIATE", DB_NO_ARGS);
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
