#include "daemon/history/store.h"

#include "common/text.h"
#include "daemon/history/dbfile.h"
#include "daemon/history/inquiry.h"
#include "daemon/history/pending.h"
#include "daemon/history/schema.h"
#include "daemon/history/upkeep.h"
#include "daemon/log.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MEMORY_PATH ":memory:"
/* Less than this between two readings of the wall clock's offset is noise, not a step. */
#define CLOCK_NOISE (5 * NS_PER_MS)

enum {
    CACHE_KIB = 512,
    LOG_SIZE_MAX = 4 * 1024 * 1024,
    LOG_SIZE_DIVISOR = 4,       /* the log's part of a small cap */
    LOG_INDEX_SIZE = 32 * 1024, /* the -shm file */
    CHECKED_SIZE_MAX = 16 * 1024 * 1024,
    LOCK_WAIT_MS = 50,
    LAST_LOCK_WAIT_MS = 2000,
};

struct store {
    struct db *db;
    struct dbfile file; /* claimed if and only if `db` is on it */
    char *path;         /* NULL: memory only */
    char *boot_id;
    uint64_t max_size, log_size;
    struct upkeep_limits limits;

    struct pending_span span; /* the current one */
    int64_t saved_until;
    /* Whole seconds, in nanoseconds, added to the caller's times to continue the file's clock. */
    int64_t shift;

    bool lost_rows;
    char fault[STORE_FAULT_SIZE];
    bool fault_is_logged;
};

/* ---- Faults ---- */

/* Causes that waiting will not mend. */
static const struct refusal {
    int error;
    const char *cause; /* NULL: strerror() */
    const char *remedy;
} refusals[] = {
    {-EWOULDBLOCK, "another vkmemd is using it", "stop that one, or give another path with --db"},
    {-EPROTO, "it is another program's database, and was left untouched", NULL},
    {-EPROTONOSUPPORT, "it was written by a newer version of vkmem, and was left untouched",
     "upgrade vkmem, or give another path with --db"},
    {-EINVAL, "it is not a regular file", NULL},
    {-EACCES, NULL,
     "let the daemon's user write it and its folder, or give another path with --db"},
    {-EPERM, NULL, NULL},
    {-EISDIR, NULL, NULL},
    {-ENOTDIR, NULL, NULL},
    {-ENOENT, NULL, NULL},
    {-ELOOP, NULL, NULL},
    {-ENAMETOOLONG, NULL, NULL},
};

static const struct refusal *refusal_find(int error)
{
    for (size_t i = 0; i < ARRAY_SIZE(refusals); i++) {
        if (refusals[i].error == error)
            return &refusals[i];
    }
    return NULL;
}

static void store_set_fault(struct store *store, const char *cause, const char *remedy)
{
    char fault[STORE_FAULT_SIZE];

    snprintf(fault, sizeof(fault), "%s: %s%s%s", store->path ? store->path : MEMORY_PATH, cause,
             remedy ? "; " : "", remedy ? remedy : "");
    text_clean(store->fault, sizeof(store->fault), fault);
}

static int store_set_system_fault(struct store *store, int error)
{
    const struct refusal *refusal = refusal_find(error);

    if (refusal)
        store_set_fault(store, refusal->cause ? refusal->cause : strerror(-error),
                        refusal->remedy ? refusal->remedy : "give another path with --db");
    else
        store_set_fault(store, strerror(-error), NULL);
    return error;
}

static void store_set_sqlite_fault(struct store *store, int error, const char *message)
{
    if (error == SQLITE_BUSY)
        store_set_fault(store, "the database is locked by another program",
                        "end that program's transaction");
    else if (error == SQLITE_FULL)
        store_set_fault(store, "the disk is full", "free some space on it");
    else
        store_set_fault(store, message, error == SQLITE_IOERR ? "is the disk full?" : NULL);
}

static void store_log_fault(struct store *store)
{
    if (*store->fault && !store->fault_is_logged)
        log_error("history is not being saved, and waits in memory: %s", store->fault);
    else if (!*store->fault && store->fault_is_logged)
        log_info("history is being saved again");
    store->fault_is_logged = *store->fault;
}

static bool error_is_corruption(int error)
{
    return error == SQLITE_CORRUPT || error == SQLITE_NOTADB;
}

/* ---- The connection ---- */

static bool store_is_attached(const struct store *store)
{
    return !store->path || store->file.fd >= 0;
}

/* Closing then leaves the file and its log as they are. */
static void db_spare_file(struct db *db, bool spare)
{
    if (db->handle)
        sqlite3_db_config(db->handle, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, spare, NULL);
}

/* Changes to an empty database in memory, taking the pending rows along. */
static int store_stand_in(struct store *store)
{
    struct db *db = db_new(MEMORY_PATH);
    if (!db)
        return -ENOMEM;
    schema_migrate(db);
    pending_create(db, store->db);
    if (db_settle(db) != SQLITE_OK) {
        db_free(db);
        return -ENOMEM;
    }
    if (store->db)
        db_spare_file(store->db, true);
    db_free(store->db);
    store->db = db;
    return 0;
}

/* -EUCLEAN if the way is now clear for a new file. */
static int store_move_aside(struct store *store, const char *damage)
{
    char aside[PATH_MAX];

    const int result = dbfile_move_aside(&store->file, aside);
    if (result < 0) {
        store_set_fault(store, "it is corrupt, and cannot be moved aside", "move it yourself");
        return -EIO;
    }
    log_error("%s is corrupt (%s): moved it aside to %s; history starts anew", store->path, damage,
              aside);
    return -EUCLEAN;
}

/* Reading a large file whole would hold up the start; damage there is found when it is met. */
static void store_check(const struct store *store, struct db *db)
{
    if (dbfile_size(&store->file) <= CHECKED_SIZE_MAX &&
        !db_value(db, "SELECT quick_check = 'ok' FROM pragma_quick_check(1)", DB_NO_ARGS, false))
        db_fail(db, SQLITE_CORRUPT, "it fails SQLite's quick_check");
}

/*
 * How far the pending rows must move to follow the stored ones. Within one boot the clock goes on
 * as if the daemon had never stopped, whatever the wall clock has done meanwhile.
 */
static int64_t store_measure_shift(const struct store *store, struct db *db)
{
    const int64_t first =
        db_value(db, "SELECT min(since) FROM pending_spans", DB_NO_ARGS, store->span.since);
    sqlite3_stmt *last = db_query(
        db, "SELECT until, boot_time, boot_id FROM spans ORDER BY since DESC LIMIT 1", DB_NO_ARGS);

    if (!db_step(db, last))
        return 0;

    const bool same_boot = *store->boot_id && strcmp(db_text(last, 2), store->boot_id) == 0;
    const int64_t wanted = same_boot ? db_i64(last, 1) - store->span.boot_time - CLOCK_NOISE : 0;
    const int64_t least = db_i64(last, 0) + 1 - first;
    sqlite3_reset(last);
    return moment_ceil(moment_max(wanted, least), NS_PER_S);
}

/* Changes from the stand-in to `db`, unless that has an error afterwards. */
static void store_adopt(struct store *store, struct db *db)
{
    store_check(store, db);
    /* Before the log exists, so that a new file's own header says whose it is. */
    schema_migrate(db);
    db_script(db, "PRAGMA main.journal_mode = WAL; PRAGMA main.synchronous = NORMAL;"
                  "PRAGMA wal_autocheckpoint = 0");
    db_set_pragma(db, "main.cache_size", -CACHE_KIB);
    pending_create(db, store->db);

    const int64_t shift = store_measure_shift(store, db);
    if (shift)
        pending_shift(db, shift / NS_PER_S);
    pending_end_stored_runs(db);
    if (db->error)
        return;

    store->shift += shift;
    store->saved_until += shift;
    store->span.since += shift;
    store->span.until += shift;
    store->span.boot_time += shift;
    store->span.wall_offset -= shift;
    db_spare_file(db, false);
    db_free(store->db);
    store->db = db;
}

static int store_connect(struct store *store)
{
    char message[DB_MESSAGE_SIZE];

    struct db *db = db_new(store->file.path);
    if (!db)
        return store_set_system_fault(store, -ENOMEM);
    db_spare_file(db, true);
    if (!db->error)
        sqlite3_busy_timeout(db->handle, LOCK_WAIT_MS);

    /* The header did not tell if the change of version is still in the log. */
    if (schema_version(db) > SCHEMA_VERSION) {
        db_free(db);
        return store_set_system_fault(store, -EPROTONOSUPPORT);
    }
    store_adopt(store, db);

    const int error = db_settle(db);
    if (error == SQLITE_OK)
        return 0;
    memcpy(message, db->message, sizeof(message));
    db_free(db);
    if (error_is_corruption(error))
        return store_move_aside(store, message);
    store_set_sqlite_fault(store, error, message);
    return -EIO;
}

static int store_open_file(struct store *store)
{
    const int kind = dbfile_judge(&store->file);

    switch (kind) {
    case DBFILE_OURS:
        return store_connect(store);
    case DBFILE_DAMAGED:
        return store_move_aside(store, "it has no SQLite header");
    case DBFILE_NEWER:
        return store_set_system_fault(store, -EPROTONOSUPPORT);
    case DBFILE_FOREIGN:
        return store_set_system_fault(store, -EPROTO);
    default:
        return store_set_system_fault(store, kind);
    }
}

static int store_try_attach(struct store *store)
{
    int result = dbfile_claim(&store->file, store->path);
    if (result < 0)
        return store_set_system_fault(store, result);

    result = store_open_file(store);
    if (result < 0)
        dbfile_release(&store->file);
    return result;
}

/* Changes from the stand-in to the file, or sets the fault. */
static int store_attach(struct store *store)
{
    const int result = store_try_attach(store);
    return result == -EUCLEAN ? store_try_attach(store) : result;
}

/* Gives up a file that is corrupt or, with no `damage`, gone. The next commit makes a new one. */
static void store_abandon(struct store *store, const char *damage)
{
    if (store_stand_in(store) < 0) {
        store_set_system_fault(store, -ENOMEM);
        return;
    }
    if (!damage)
        log_error("%s was deleted or replaced; history goes on in what is there now", store->path);
    else
        store_move_aside(store, damage);
    dbfile_release(&store->file);

    db_run(store->db, "DELETE FROM pending_spans WHERE since <= ?1", DB_ARGS(store->saved_until));
    store->span.since = moment_max(store->span.since, store->saved_until);
    pending_put_span(store->db, &store->span);
    store->lost_rows = true;
}

/* Ends a piece of work, and deals with its error, which it returns. */
static int store_settle(struct store *store)
{
    char message[DB_MESSAGE_SIZE];

    const int error = db_settle(store->db);
    memcpy(message, store->db->message, sizeof(message));
    if (error_is_corruption(error) && store->file.fd >= 0)
        store_abandon(store, message);
    else if (error != SQLITE_OK)
        store_set_sqlite_fault(store, error, message);
    return error;
}

/* Empties the log once it has used half its room. A reader in another program can prevent that. */
static void store_checkpoint(struct store *store)
{
    if (store->file.fd < 0 || dbfile_log_size(&store->file) <= store->log_size / 2)
        return;

    const bool busy =
        db_value(store->db, "PRAGMA main.wal_checkpoint(TRUNCATE)", DB_NO_ARGS, false);
    if (busy && dbfile_log_size(&store->file) > store->log_size &&
        dbfile_size(&store->file) + store->log_size / 2 > store->max_size)
        db_fail(store->db, SQLITE_BUSY, "the log cannot be emptied");
}

/* ---- Recording ---- */

static void store_begin_span(struct store *store, struct moment now)
{
    const int64_t time = moment_max(now.time + store->shift, store->span.until + 1);

    store->span = (struct pending_span){
        .since = time,
        .until = time,
        .wall_offset = now.wall - now.time - store->shift,
        .boot_time = now.time + store->shift - now.uptime,
        .boot_id = store->boot_id,
    };
    pending_put_span(store->db, &store->span);
}

/* A second from before the span would never be read. */
static int64_t store_second(const struct store *store, int64_t second)
{
    return moment_max(second + store->shift / NS_PER_S, moment_second(store->span.since));
}

void store_put(struct store *store, enum store_row_kind kind, const void *row)
{
    struct db *db = store->db;

    if (sqlite3_get_autocommit(db->handle))
        db_run(db, "BEGIN", DB_NO_ARGS);

    switch (kind) {
    case STORE_GPU:
        pending_put_gpu(db, row);
        break;
    case STORE_RUN: {
        struct history_run run = *(const struct history_run *)row;
        run.started += store->shift;
        run.ended += run.ended ? store->shift : 0;
        pending_put_run(db, &run);
        break;
    }
    case STORE_SAMPLE: {
        struct history_sample sample = *(const struct history_sample *)row;
        sample.second = store_second(store, sample.second);
        pending_put_sample(db, &sample);
        break;
    }
    case STORE_RUN_SAMPLE: {
        struct history_run_sample sample = *(const struct history_run_sample *)row;
        sample.second = store_second(store, sample.second);
        pending_put_run_sample(db, &sample);
        break;
    }
    case STORE_FAILURE: {
        struct history_failure failure = *(const struct history_failure *)row;
        failure.time += store->shift;
        failure.last_time += store->shift;
        pending_put_failure(db, &failure);
        break;
    }
    }
}

/* False if the batch of rows was lost. */
static bool store_end_batch(struct store *store)
{
    if (!sqlite3_get_autocommit(store->db->handle))
        db_run(store->db, "COMMIT", DB_NO_ARGS);
    return store_settle(store) == SQLITE_OK;
}

void store_interrupt(struct store *store, int64_t since, struct moment now)
{
    store_end_batch(store);
    store->span.until = moment_max(store->span.until, since + store->shift);
    pending_put_span(store->db, &store->span);
    pending_end_runs(store->db, store->span.until);
    store_begin_span(store, now);
    store_settle(store);
    store->lost_rows = true;
}

void store_advance(struct store *store, struct moment now)
{
    if (!store_end_batch(store))
        store_interrupt(store, store->span.until - store->shift, now);

    if (*store->fault && pending_size(store->db) > STORE_PENDING_MAX) {
        pending_discard(store->db);
        pending_end_stored_runs(store->db);
        store_begin_span(store, now);
        store->lost_rows = true;
    }

    const int64_t wall_offset = now.wall - now.time - store->shift;
    if (llabs(wall_offset - store->span.wall_offset) > CLOCK_NOISE)
        store->span.wall_offset = wall_offset;
    store->span.until = moment_max(store->span.until, now.time + store->shift);
    pending_put_span(store->db, &store->span);
    store_settle(store);
}

static int store_save(struct store *store)
{
    if (!store_is_attached(store) && store_attach(store) < 0)
        return SQLITE_CANTOPEN;

    store_checkpoint(store);
    pending_put_span(store->db, &store->span);
    pending_save(store->db);
    if (!store->db->error)
        store->saved_until = store->span.until;
    /* A disk with room for a commit but not for upkeep has not recovered. */
    if (*store->fault)
        upkeep_step(store->db, &store->limits, store->span.until);
    return store_settle(store);
}

void store_commit(struct store *store)
{
    if (store->file.fd >= 0 && dbfile_is_gone(&store->file))
        store_abandon(store, NULL);

    int error = store_save(store);
    if (error_is_corruption(error))
        error = store_save(store);
    if (error == SQLITE_OK)
        store->fault[0] = '\0';
    store_log_fault(store);
}

bool store_tidy(struct store *store)
{
    if (*store->fault || !store_is_attached(store))
        return false;

    const bool more = upkeep_step(store->db, &store->limits, store->saved_until);
    store_checkpoint(store);
    const bool ok = store_settle(store) == SQLITE_OK;
    store_log_fault(store);
    return more && ok;
}

uint8_t *store_answer(struct store *store, const Wire__Request *request,
                      const struct history_viewer *viewer, size_t *size)
{
    pending_put_span(store->db, &store->span);

    const int64_t horizon = upkeep_horizon(store->db, &store->limits, store->span.until);
    uint8_t *frame = inquiry_answer(store->db, horizon, request, viewer, size);
    /* Any other error is the question's own, and is in its answer. */
    if (error_is_corruption(store->db->error))
        store_settle(store);
    else
        db_settle(store->db);
    return frame;
}

bool store_take_loss(struct store *store)
{
    const bool lost = store->lost_rows;

    store->lost_rows = false;
    return lost;
}

struct history_status store_status(struct store *store)
{
    struct history_status status = {.fault = store->fault};

    if (store->file.fd >= 0) {
        status.bytes = dbfile_size(&store->file);
    } else if (!store->path) {
        status.bytes = (uint64_t)db_value(store->db, "PRAGMA main.page_count", DB_NO_ARGS, 0) *
                       SCHEMA_PAGE_SIZE;
        db_settle(store->db);
    }
    return status;
}

/* ---- Opening and closing ---- */

static void store_list_gpus(struct store *store, const struct history_options *options)
{
    struct db *db = store->db;
    sqlite3_stmt *row =
        db_query(db, "SELECT id, uuid, name, driver FROM gpus WHERE length(uuid) = ?1 ORDER BY id",
                 DB_ARGS(HISTORY_UUID_SIZE));

    while (db_step(db, row)) {
        struct history_gpu gpu = {
            .id = db_u32(row, 0), .name = db_text(row, 2), .driver = db_text(row, 3)};
        sqlite3_stmt *heap = db_query(
            db, "SELECT size, device_local FROM heaps WHERE gpu = ?1 ORDER BY heap LIMIT ?2",
            DB_ARGS(gpu.id, HISTORY_HEAPS_MAX));

        memcpy(gpu.uuid, sqlite3_column_blob(row, 1), sizeof(gpu.uuid));
        for (; db_step(db, heap); gpu.heap_count++) {
            gpu.heaps[gpu.heap_count].size = db_u64(heap, 0);
            gpu.heaps[gpu.heap_count].device_local = db_i64(heap, 1);
        }
        options->on_gpu(options->context, &gpu);
    }
    store_settle(store);
}

static void store_destroy(struct store *store)
{
    db_free(store->db);
    dbfile_release(&store->file);
    free(store->path);
    free(store->boot_id);
    free(store);
}

static struct store *store_allocate(const struct history_options *options, const char *boot_id)
{
    const bool on_disk = strcmp(options->path, MEMORY_PATH) != 0;
    const uint64_t log_size = min_u64(options->max_size / LOG_SIZE_DIVISOR, LOG_SIZE_MAX);

    struct store *store = malloc(sizeof(*store));
    if (!store)
        return NULL;
    *store = (struct store){
        .file.fd = -1,
        .path = on_disk ? strdup(options->path) : NULL,
        .boot_id = strdup(boot_id),
        .max_size = options->max_size,
        .log_size = log_size,
        .limits.keep = (int64_t)min_u64(options->keep, INT64_MAX),
        .limits.pages =
            (int64_t)((options->max_size - log_size - LOG_INDEX_SIZE) / SCHEMA_PAGE_SIZE),
        .limits.slice_pages = (int64_t)(log_size / 2 / SCHEMA_PAGE_SIZE),
    };
    if ((on_disk && !store->path) || !store->boot_id || store_stand_in(store) < 0) {
        store_destroy(store);
        return NULL;
    }
    return store;
}

int store_new(struct store **out, const struct history_options *options, const char *boot_id,
              struct moment now)
{
    if (options->max_size < STORE_SIZE_MIN) {
        log_error("--max-db-size is too small to hold any history; give at least %d KiB",
                  STORE_SIZE_MIN / 1024);
        return -EINVAL;
    }

    struct store *store = store_allocate(options, boot_id);
    if (!store) {
        log_error("cannot keep history: out of memory");
        return -ENOMEM;
    }
    store_begin_span(store, now);

    const int result = store->path ? store_attach(store) : 0;
    if (refusal_find(result)) {
        log_error("cannot keep history in %s", store->fault);
        store_destroy(store);
        return result;
    }
    if (options->on_gpu)
        store_list_gpus(store, options);
    store_commit(store);
    *out = store;
    return 0;
}

void store_free(struct store *store)
{
    if (!store)
        return;
    sqlite3_busy_timeout(store->db->handle, LAST_LOCK_WAIT_MS);
    store_commit(store);
    if (*store->fault)
        log_error("the history that was waiting in memory is lost");
    store_destroy(store);
}
