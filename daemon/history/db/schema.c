#include "daemon/history/db/schema.h"

#include "common/util.h"

#include <assert.h>

/* SQL for a time on the history clock as text in UTC, by the first span that ends after it. */
#define UTC(time)                                                                                  \
    "strftime('%Y-%m-%d %H:%M:%f', (" time " + ifnull((SELECT wall_offset FROM spans"              \
    " WHERE until >= " time " ORDER BY since LIMIT 1), 0)) / 1e9, 'unixepoch')"

// clang-format off
static const char version_1[] =
    "CREATE TABLE migrations (\n"
    "  version INTEGER PRIMARY KEY, applied TEXT NOT NULL, vkmem_version TEXT NOT NULL);\n"

    "CREATE TABLE spans (\n"
    "  since INTEGER PRIMARY KEY, until INTEGER NOT NULL, wall_offset INTEGER NOT NULL,\n"
    "  boot_time INTEGER NOT NULL, boot_id TEXT NOT NULL);\n"
    "CREATE TABLE horizon (time INTEGER NOT NULL);\n"
    "INSERT INTO horizon VALUES (0);\n"

    "CREATE TABLE gpus (\n"
    "  id INTEGER PRIMARY KEY, uuid BLOB NOT NULL, name TEXT NOT NULL, driver TEXT NOT NULL);\n"
    "CREATE TABLE heaps (\n"
    "  gpu INTEGER, heap INTEGER, size INTEGER NOT NULL, device_local INTEGER NOT NULL,\n"
    "  PRIMARY KEY (gpu, heap)) WITHOUT ROWID;\n"

    "CREATE TABLE runs (\n"
    "  id INTEGER PRIMARY KEY, pid INTEGER NOT NULL, uid INTEGER NOT NULL,\n"
    "  started INTEGER NOT NULL, ended INTEGER NOT NULL, peak INTEGER NOT NULL,\n"
    "  leaked INTEGER NOT NULL, allocations INTEGER NOT NULL, failures INTEGER NOT NULL,\n"
    "  folded INTEGER NOT NULL, incomplete INTEGER NOT NULL, name TEXT NOT NULL,\n"
    "  unit TEXT NOT NULL, application TEXT NOT NULL, engine TEXT NOT NULL,\n"
    "  source TEXT NOT NULL);\n"
    "CREATE INDEX runs_by_end ON runs (ended, started, uid, pid, name);\n"

    "CREATE TABLE series (\n"
    "  id INTEGER PRIMARY KEY, run INTEGER NOT NULL, gpu INTEGER NOT NULL,\n"
    "  heap INTEGER NOT NULL, UNIQUE (run, gpu, heap));\n"
    "CREATE TABLE samples (\n"
    "  series INTEGER, second INTEGER, used INTEGER NOT NULL, peak INTEGER, pss INTEGER,\n"
    "  shared INTEGER, internal INTEGER, total_peak INTEGER, peak_so_far INTEGER,\n"
    "  failures_so_far INTEGER, has_device INTEGER,\n"
    "  PRIMARY KEY (series, second)) WITHOUT ROWID;\n"
    "CREATE TABLE chores (\n"
    "  series INTEGER, stage INTEGER, second INTEGER NOT NULL,\n"
    "  PRIMARY KEY (series, stage)) WITHOUT ROWID;\n"
    "CREATE INDEX chores_by_age ON chores (stage, second);\n"

    "CREATE TABLE failures (\n"
    "  time INTEGER, run INTEGER, last_time INTEGER NOT NULL, count INTEGER NOT NULL,\n"
    "  gpu INTEGER NOT NULL, heap INTEGER NOT NULL, size INTEGER NOT NULL,\n"
    "  gpu_used INTEGER NOT NULL, uid INTEGER, PRIMARY KEY (time, run)) WITHOUT ROWID;\n"
    "CREATE INDEX failures_by_end ON failures (last_time, uid);\n"
    "CREATE TABLE holders (\n"
    "  time INTEGER, run INTEGER, rank INTEGER, pid INTEGER NOT NULL, uid INTEGER NOT NULL,\n"
    "  pss INTEGER NOT NULL, name TEXT NOT NULL, PRIMARY KEY (time, run, rank)) WITHOUT ROWID;\n"

    /* Foreign keys would do the same, at the price of a look-up for every sample written. */
    "CREATE TRIGGER gpu_renumbered AFTER UPDATE OF id ON gpus WHEN new.id != old.id BEGIN\n"
    "  UPDATE OR IGNORE heaps SET gpu = new.id WHERE gpu = old.id;\n"
    "  UPDATE OR IGNORE series SET gpu = new.id WHERE gpu = old.id;\n"
    "  UPDATE failures SET gpu = new.id WHERE gpu = old.id;\n"
    "END;\n"
    "CREATE TRIGGER run_deleted AFTER DELETE ON runs BEGIN\n"
    "  DELETE FROM series WHERE run = old.id;\n"
    "END;\n"
    "CREATE TRIGGER series_deleted AFTER DELETE ON series BEGIN\n"
    "  DELETE FROM samples WHERE series = old.id;\n"
    "  DELETE FROM chores WHERE series = old.id;\n"
    "END;\n"
    "CREATE TRIGGER failure_deleted AFTER DELETE ON failures BEGIN\n"
    "  DELETE FROM holders WHERE time = old.time AND run = old.run;\n"
    "END;\n"

    "CREATE VIEW run_history AS SELECT id AS run, pid, uid, name, nullif(unit, '') AS unit,\n"
    "  nullif(application, '') AS application, nullif(engine, '') AS engine, source,\n"
    "  " UTC("started") " AS started,\n"
    "  CASE WHEN ended < 9223372036854775807 THEN " UTC("ended") " END AS ended,\n"
    "  peak, leaked, allocations, failures FROM runs;\n"
    "CREATE VIEW usage_history AS SELECT\n"
    "  " UTC("second * 1000000000") " AS time,\n"
    "  nullif(gpu, -1) AS gpu, nullif(heap, -1) AS heap, used, ifnull(peak, used) AS peak\n"
    "  FROM series JOIN samples ON samples.series = series.id WHERE run = 0;\n"
    "CREATE VIEW process_history AS SELECT\n"
    "  " UTC("second * 1000000000") " AS time,\n"
    "  run, pid, name, gpu, used AS rss, ifnull(samples.peak, used) AS peak,\n"
    "  ifnull(pss, used) AS pss, shared, internal\n"
    "  FROM runs JOIN series ON run = runs.id JOIN samples ON samples.series = series.id;\n"
    "CREATE VIEW failure_history AS SELECT\n"
    "  " UTC("time") " AS time,\n"
    "  count, run, pid, name, gpu, nullif(heap, -1) AS heap, size, gpu_used,\n"
    "  (SELECT group_concat(printf('%s (%d): %d', h.name, h.pid, h.pss), ', ') FROM holders h\n"
    "   WHERE h.time = failures.time AND h.run = failures.run) AS holders\n"
    "  FROM failures JOIN runs ON run = runs.id;\n"
    "CREATE VIEW recording_history AS SELECT\n"
    "  strftime('%Y-%m-%d %H:%M:%f', (since + wall_offset) / 1e9, 'unixepoch') AS since,\n"
    "  strftime('%Y-%m-%d %H:%M:%f', (until + wall_offset) / 1e9, 'unixepoch') AS until\n"
    "  FROM spans;\n";

#define ADD(table, column, type) "ALTER TABLE " table " ADD COLUMN " column " " type ";\n"
#define TEXT_OR_EMPTY "TEXT NOT NULL DEFAULT ''"
#define NUMBER_OR_UNKNOWN "INTEGER NOT NULL DEFAULT -1"
#define NUMBER_OR_ZERO "INTEGER NOT NULL DEFAULT 0"

/* It rewrites no row, so it takes the same time and room however large the file is. */
static const char version_2[] =
    ADD("spans", "began", "INTEGER")

    ADD("gpus", "pci", TEXT_OR_EMPTY)
    ADD("gpus", "drm_primary", NUMBER_OR_ZERO)
    ADD("gpus", "drm_render", NUMBER_OR_ZERO)
    ADD("gpus", "unplaced", NUMBER_OR_ZERO)

    ADD("runs", "device_local_peak", NUMBER_OR_UNKNOWN)
    ADD("runs", "host_peak", NUMBER_OR_UNKNOWN)
    ADD("runs", "other_peak", NUMBER_OR_UNKNOWN)
    ADD("runs", "container", TEXT_OR_EMPTY)
    ADD("runs", "pod", TEXT_OR_EMPTY)
    ADD("runs", "job", TEXT_OR_EMPTY)

    ADD("samples", "other", "INTEGER")
    ADD("samples", "estimated", "INTEGER")
    ADD("samples", "device_local", "INTEGER")
    ADD("samples", "host", "INTEGER")

    ADD("failures", "last_scene", NUMBER_OR_ZERO)
    ADD("failures", "sampled", NUMBER_OR_ZERO)
    ADD("failures", "device_local", NUMBER_OR_UNKNOWN)
    ADD("failures", "heap_size", NUMBER_OR_UNKNOWN)
    ADD("failures", "heap_used", NUMBER_OR_UNKNOWN)
    ADD("failures", "budget", NUMBER_OR_UNKNOWN)
    ADD("failures", "unused", NUMBER_OR_UNKNOWN)
    ADD("failures", "unused_is_bound", NUMBER_OR_ZERO)
    ADD("failures", "by_class", NUMBER_OR_ZERO)

    ADD("holders", "other", NUMBER_OR_UNKNOWN)
    ADD("holders", "estimated", NUMBER_OR_UNKNOWN)
    ADD("holders", "device_local", NUMBER_OR_UNKNOWN)
    ADD("holders", "host", NUMBER_OR_UNKNOWN)
    ADD("holders", "source", TEXT_OR_EMPTY)
    ADD("holders", "rss", NUMBER_OR_UNKNOWN)

    "CREATE TABLE scenes (\n"
    "  time INTEGER, run INTEGER, gpu INTEGER, heap INTEGER, used INTEGER NOT NULL, pss INTEGER,\n"
    "  shared INTEGER, internal INTEGER, peak_so_far INTEGER, failures_so_far INTEGER,\n"
    "  has_device INTEGER, other INTEGER, estimated INTEGER, device_local INTEGER, host INTEGER,\n"
    "  PRIMARY KEY (time, run, gpu, heap)) WITHOUT ROWID;\n"
    "CREATE TABLE user_horizons (uid INTEGER PRIMARY KEY, time INTEGER NOT NULL);\n"

    "CREATE TRIGGER scene_renumbered AFTER UPDATE OF id ON gpus WHEN new.id != old.id BEGIN\n"
    "  UPDATE OR IGNORE scenes SET gpu = new.id WHERE gpu = old.id;\n"
    "END;\n"
    "CREATE TRIGGER scene_deleted AFTER DELETE ON failures BEGIN\n"
    "  DELETE FROM scenes WHERE time IN (old.time, old.last_scene);\n"
    "END;\n"

    "DROP VIEW run_history;\n"
    "CREATE VIEW run_history AS SELECT id AS run, pid, uid, name, nullif(unit, '') AS unit,\n"
    "  nullif(application, '') AS application, nullif(engine, '') AS engine, source,\n"
    "  " UTC("started") " AS started,\n"
    "  CASE WHEN ended < 9223372036854775807 THEN " UTC("ended") " END AS ended, peak,\n"
    "  CASE WHEN source != 'kernel' THEN leaked END AS leaked,\n"
    "  CASE WHEN source != 'kernel' THEN allocations END AS allocations,\n"
    "  CASE WHEN source != 'kernel' THEN failures END AS failures,\n"
    "  nullif(device_local_peak, -1) AS device_local_peak, nullif(host_peak, -1) AS host_peak,\n"
    "  nullif(other_peak, -1) AS other_peak, nullif(container, '') AS container,\n"
    "  nullif(pod, '') AS pod, nullif(job, '') AS job FROM runs;\n"
    "DROP VIEW process_history;\n"
    "CREATE VIEW process_history AS SELECT\n"
    "  " UTC("second * 1000000000") " AS time,\n"
    "  run, pid, name, gpu, used AS rss, ifnull(samples.peak, used) AS peak,\n"
    "  ifnull(pss, used) AS pss, shared, internal, other, estimated,\n"
    "  ifnull(device_local, used - host) AS device_local, host\n"
    "  FROM runs JOIN series ON run = runs.id JOIN samples ON samples.series = series.id;\n"
    "DROP VIEW failure_history;\n"
    "CREATE VIEW failure_history AS SELECT\n"
    "  " UTC("time") " AS time,\n"
    "  count, run, pid, name, gpu, nullif(heap, -1) AS heap, size, gpu_used,\n"
    "  (SELECT group_concat(printf('%s (%d): %d', h.name, h.pid, h.pss), ', ') FROM holders h\n"
    "   WHERE h.time = failures.time AND h.run = failures.run) AS holders,\n"
    "  nullif(device_local, -1) AS device_local, nullif(heap_size, -1) AS heap_size,\n"
    "  nullif(heap_used, -1) AS heap_used, nullif(budget, -1) AS budget,\n"
    "  nullif(unused, -1) AS unused FROM failures JOIN runs ON run = runs.id;\n";

/* It too rewrites no row. */
static const char version_3[] =
    ADD("gpus", "unified", NUMBER_OR_ZERO)
    ADD("gpus", "model", NUMBER_OR_ZERO)
    ADD("gpus", "size", NUMBER_OR_ZERO)

    ADD("runs", "spilled_peak", NUMBER_OR_UNKNOWN)
    ADD("samples", "spilled", "INTEGER")
    ADD("samples", "incomplete", "INTEGER")
    ADD("scenes", "spilled", "INTEGER")
    ADD("scenes", "incomplete", "INTEGER")
    ADD("holders", "spilled", NUMBER_OR_UNKNOWN)
    ADD("samples", "merged_excess", "INTEGER")
    ADD("samples", "merged_low", "INTEGER")
    ADD("failures", "simulated", NUMBER_OR_ZERO)
    ADD("failures", "kind", NUMBER_OR_ZERO)
    ADD("failures", "raised", "INTEGER NOT NULL DEFAULT 1")
    ADD("failures", "capacity", NUMBER_OR_ZERO)
    ADD("failures", "seconds", NUMBER_OR_ZERO)

    "CREATE TABLE summaries (\n"
    "  series INTEGER, second INTEGER, count INTEGER NOT NULL, used INTEGER NOT NULL,\n"
    "  peak INTEGER, total_peak INTEGER, pss INTEGER, merged_excess INTEGER, merged_low INTEGER,\n"
    "  PRIMARY KEY (series, second)) WITHOUT ROWID;\n"
    "CREATE TRIGGER summaries_deleted AFTER DELETE ON series BEGIN\n"
    "  DELETE FROM summaries WHERE series = old.id;\n"
    "END;\n"

    "CREATE TABLE scanner_changes (time INTEGER PRIMARY KEY, running INTEGER NOT NULL);\n"
    /* Only version 1.0 left `began` empty, and it had no scanner. */
    "INSERT INTO scanner_changes SELECT since, 0 FROM spans WHERE began IS NULL;\n"
    "CREATE VIEW scanner_history AS SELECT " UTC("time") " AS time, running\n"
    "  FROM scanner_changes;\n"

    "DROP VIEW run_history;\n"
    "CREATE VIEW run_history AS SELECT id AS run, pid, uid, name, nullif(unit, '') AS unit,\n"
    "  nullif(application, '') AS application, nullif(engine, '') AS engine, source,\n"
    "  " UTC("started") " AS started,\n"
    "  CASE WHEN ended < 9223372036854775807 THEN " UTC("ended") " END AS ended,\n"
    "  CASE WHEN source != 'kernel' OR peak OR NOT incomplete THEN peak END AS peak,\n"
    "  CASE WHEN source != 'kernel' THEN leaked END AS leaked,\n"
    "  CASE WHEN source != 'kernel' THEN allocations END AS allocations,\n"
    "  CASE WHEN source != 'kernel' THEN failures END AS failures,\n"
    "  nullif(device_local_peak, -1) AS device_local_peak, nullif(host_peak, -1) AS host_peak,\n"
    "  nullif(other_peak, -1) AS other_peak, nullif(container, '') AS container,\n"
    "  nullif(pod, '') AS pod, nullif(job, '') AS job, nullif(spilled_peak, -1) AS spilled_peak\n"
    "  FROM runs;\n"
    "DROP VIEW usage_history;\n"
    "CREATE VIEW usage_history AS SELECT\n"
    "  " UTC("second * 1000000000") " AS time,\n"
    "  nullif(gpu, -1) AS gpu, nullif(heap, -1) AS heap, used, ifnull(peak, used) AS peak,\n"
    "  ifnull(device_local, used - host) AS device_local, host, spilled\n"
    "  FROM series JOIN samples ON samples.series = series.id WHERE run = 0 AND heap >= -1;\n"
    "CREATE VIEW unheld_history AS SELECT\n"
    "  " UTC("second * 1000000000") " AS time, other AS unheld\n"
    "  FROM series JOIN samples ON samples.series = series.id WHERE run = 0 AND heap = -2;\n"
    "DROP VIEW process_history;\n"
    "CREATE VIEW process_history AS SELECT\n"
    "  " UTC("second * 1000000000") " AS time,\n"
    "  run, pid, name, gpu, used AS rss, ifnull(samples.peak, used) AS peak,\n"
    "  ifnull(pss, used) AS pss, shared, internal, other, estimated,\n"
    "  ifnull(device_local, used - host) AS device_local, host, spilled\n"
    "  FROM runs JOIN series ON run = runs.id JOIN samples ON samples.series = series.id;\n"
    "DROP VIEW failure_history;\n"
    "CREATE VIEW failure_history AS SELECT\n"
    "  " UTC("time") " AS time,\n"
    "  count, run, pid, name, gpu, nullif(heap, -1) AS heap, size, gpu_used,\n"
    "  (SELECT group_concat(printf('%s (%d): %d', h.name, h.pid, h.pss), ', ') FROM holders h\n"
    "   WHERE h.time = failures.time AND h.run = failures.run) AS holders,\n"
    "  nullif(device_local, -1) AS device_local, nullif(heap_size, -1) AS heap_size,\n"
    "  nullif(heap_used, -1) AS heap_used, nullif(budget, -1) AS budget,\n"
    "  nullif(unused, -1) AS unused FROM failures JOIN runs ON run = runs.id WHERE kind = 0;\n";
// clang-format on

/* Entry N takes a database from version N to N + 1. A released entry never changes. */
static const char *const migrations[] = {
    version_1,
    version_2,
    version_3,
};

static_assert(ARRAY_SIZE(migrations) == SCHEMA_VERSION, "each version needs its migration");

int64_t schema_version(struct db *db)
{
    return db_value(db, "PRAGMA main.user_version", DB_NO_ARGS, 0);
}

void schema_migrate(struct db *db)
{
    const int64_t found = schema_version(db);

    if (found < 0)
        db_fail(db, SQLITE_CORRUPT, "its format version is negative");
    if (db->error || found >= SCHEMA_VERSION)
        return;
    if (found == 0)
        db_set_pragma(db, "main.page_size", SCHEMA_PAGE_SIZE);
    db_script(db, "BEGIN");
    /* This writes the header. Committed alone, it would leave a file that looks foreign. */
    if (found == 0)
        db_script(db, "PRAGMA main.auto_vacuum = INCREMENTAL");
    for (int64_t version = found; version < SCHEMA_VERSION; version++) {
        db_script(db, migrations[version]);
        db_run(db, "INSERT INTO migrations VALUES (?1, datetime('now'), '" VKMEM_VERSION "')",
               DB_ARGS(version + 1));
    }
    db_set_pragma(db, "main.application_id", SCHEMA_APPLICATION_ID);
    db_set_pragma(db, "main.user_version", SCHEMA_VERSION);
    db_script(db, "COMMIT");
}
