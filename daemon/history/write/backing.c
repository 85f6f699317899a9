#include "daemon/history/write/backing.h"

#include "daemon/base/log.h"
#include "daemon/history/db/schema.h"
#include "daemon/history/db/timestamp.h"

#include <errno.h>
#include <string.h>

#define MEMORY_PATH ":memory:"

enum {
    CHECKED_SIZE_MAX = 16 * 1024 * 1024,
    LOCK_WAIT_MS = 50,
};

/* Closing then leaves the file and its log as they are. */
static void db_spare_file(struct db *db, bool spare)
{
    if (db->handle)
        sqlite3_db_config(db->handle, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, spare, NULL);
}

/* Changes to an empty database in memory, taking the pending rows along. */
static int backing_stand_in(struct backing *backing)
{
    struct db *db = db_new(MEMORY_PATH);
    if (!db)
        return -ENOMEM;
    schema_migrate(db);
    pending_create(db, backing->db);
    if (db_settle(db) != SQLITE_OK) {
        db_free(db);
        return -ENOMEM;
    }
    if (backing->db)
        db_spare_file(backing->db, true);
    db_free(backing->db);
    backing->db = db;
    return 0;
}

/* -EUCLEAN if the way is now clear for a new file. */
static int backing_move_aside(struct backing *backing, const char *damage)
{
    char aside[PATH_MAX];

    const int result = dbfile_move_aside(&backing->file, aside);
    if (result < 0) {
        fault_set(&backing->fault, "it is corrupt, and cannot be moved aside", "move it yourself");
        return -EIO;
    }
    log_error("%s is corrupt (%s): moved it aside to %s; history starts anew", backing->path,
              damage, aside);
    return -EUCLEAN;
}

/* Reading a large file whole would hold up the start; damage there is found when it is met. */
static void backing_check(const struct backing *backing, struct db *db)
{
    if (dbfile_size(&backing->file) > CHECKED_SIZE_MAX)
        return;

    /* Not the function pragma_quick_check(1): newer SQLite takes its argument for a table. */
    sqlite3_stmt *row = db_query(db, "PRAGMA main.quick_check(1)", DB_NO_ARGS);
    if (db_step(db, row) && strcmp(db_text(row, 0), "ok") != 0)
        db_fail(db, SQLITE_CORRUPT, "it fails SQLite's quick_check");
    sqlite3_reset(row);
}

/*
 * How far the pending rows must move to follow the stored ones. Within one boot the clock goes on
 * as if the daemon had never stopped, whatever the wall clock has done meanwhile.
 */
static int64_t span_measure_shift(const struct pending_span *span, struct db *db)
{
    const int64_t first =
        db_value(db, "SELECT min(since) FROM pending_spans", DB_NO_ARGS, span->since);
    sqlite3_stmt *last = db_query(
        db, "SELECT until, boot_time, boot_id FROM spans ORDER BY since DESC LIMIT 1", DB_NO_ARGS);

    if (!db_step(db, last))
        return 0;

    const bool same_boot = *span->boot_id && strcmp(db_text(last, 2), span->boot_id) == 0;
    const int64_t wanted = same_boot ? db_i64(last, 1) - span->boot_time - TIME_NOISE : 0;
    const int64_t least = db_i64(last, 0) + 1 - first;
    sqlite3_reset(last);
    return time_ceil(max_i64(wanted, least), NS_PER_S);
}

/* Changes from the stand-in to `db`, unless that has an error afterwards. Returns the shift. */
static int64_t backing_adopt(struct backing *backing, struct db *db,
                             const struct pending_span *span)
{
    backing_check(backing, db);
    /* Before the log exists, so that a new file's own header says whose it is. */
    schema_migrate(db);
    db_script(db, "PRAGMA main.journal_mode = WAL; PRAGMA main.synchronous = NORMAL;"
                  "PRAGMA wal_autocheckpoint = 0");
    /* With any limit, closing empties the log. */
    db_set_pragma(db, "main.journal_size_limit", INT32_MAX);
    db_set_cache_size(db, DB_CACHE_KIB);
    pending_create(db, backing->db);

    const int64_t shift = span_measure_shift(span, db);
    if (shift)
        pending_shift(db, shift / NS_PER_S);
    pending_end_stored_runs(db);
    if (db->error)
        return 0;

    db_spare_file(db, false);
    /* One who may read the folder but not write it can open the file only beside its log. */
    sqlite3_file_control(db->handle, "main", SQLITE_FCNTL_PERSIST_WAL, &(int){true});
    db_free(backing->db);
    backing->db = db;
    return shift;
}

static int backing_connect(struct backing *backing, const struct pending_span *span, int64_t *shift)
{
    char message[DB_MESSAGE_SIZE];

    struct db *db = db_new(backing->file.path);
    if (!db)
        return fault_set_system(&backing->fault, -ENOMEM);
    db_spare_file(db, true);
    if (!db->error)
        sqlite3_busy_timeout(db->handle, LOCK_WAIT_MS);

    /* The header did not tell if the change of version is still in the log. */
    if (schema_version(db) > SCHEMA_VERSION) {
        db_free(db);
        return fault_set_system(&backing->fault, -EPROTONOSUPPORT);
    }
    *shift = backing_adopt(backing, db, span);

    const int error = db_settle(db);
    if (error == SQLITE_OK)
        return 0;
    memcpy(message, db->message, sizeof(message));
    db_free(db);
    if (db_error_is_corruption(error))
        return backing_move_aside(backing, message);
    fault_set_sqlite(&backing->fault, error, message);
    return -EIO;
}

static int backing_try_attach(struct backing *backing, const struct pending_span *span,
                              int64_t *shift)
{
    int result = dbfile_claim(&backing->file, backing->path);

    if (result == 0)
        result = backing_connect(backing, span, shift);
    else if (result == -ENOEXEC)
        result = backing_move_aside(backing, "it has no SQLite header");
    else
        fault_set_system(&backing->fault, result);
    if (result < 0)
        dbfile_release(&backing->file);
    return result;
}

int backing_attach(struct backing *backing, const struct pending_span *span, int64_t *shift)
{
    const int result = backing_try_attach(backing, span, shift);
    return result == -EUCLEAN ? backing_try_attach(backing, span, shift) : result;
}

int backing_abandon(struct backing *backing, const char *damage)
{
    const int result = backing_stand_in(backing);
    if (result < 0)
        return fault_set_system(&backing->fault, result);

    if (damage)
        backing_move_aside(backing, damage);
    else
        log_error("%s was deleted or replaced; history goes on in what is there now",
                  backing->path);
    dbfile_release(&backing->file);
    return 0;
}

int backing_init(struct backing *backing, const char *path)
{
    *backing = (struct backing){
        .path = path,
        .wants_file = strcmp(path, MEMORY_PATH) != 0,
        .file.fd = -1,
        .fault.path = path,
    };
    return backing_stand_in(backing);
}

void backing_clear(struct backing *backing)
{
    db_free(backing->db);
    dbfile_release(&backing->file);
}
