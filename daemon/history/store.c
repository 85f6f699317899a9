#include "daemon/history/store.h"

#include "common/proc.h"
#include "common/text.h"
#include "daemon/base/log.h"
#include "daemon/history/db/schema.h"
#include "daemon/history/read/answer.h"
#include "daemon/history/write/backing.h"
#include "daemon/history/write/maintenance.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Steps of the wall clock that add up to no more than this only move the current span. */
#define SMALL_STEPS NS_PER_S
/* The start of 2020. A wall clock that shows an earlier time has not been set. */
#define WALL_MIN (INT64_C(1577836800) * NS_PER_S)

enum {
    LOG_SIZE_MAX = 4 * 1024 * 1024,
    LOG_SIZE_DIVISOR = 4,       /* the log's part of a small cap */
    LOG_INDEX_SIZE = 32 * 1024, /* the -shm file, unless a page of memory is larger */
    LAST_LOCK_WAIT_MS = 2000,
};

struct store {
    struct backing backing;
    char boot_id[BOOT_ID_SIZE];
    uint64_t max_size, log_size;
    struct maintenance maintenance;

    struct pending_span span; /* the current one */
    int64_t small_steps;      /* how far they have moved it */
    int64_t saved_until;
    bool has_scanner;
    /* Whole seconds, in nanoseconds, added to the caller's times to continue the file's clock. */
    int64_t shift;

    bool lost_rows;
    bool knows_gpus; /* the caller was told of the GPUs in this very file */
};

/* ---- The file ---- */

static bool store_has_fault(const struct store *store)
{
    return *store->backing.fault.words.text != '\0';
}

static int store_attach(struct store *store)
{
    int64_t shift = 0;

    const int result = backing_attach(&store->backing, &store->span, &shift);
    if (result < 0)
        return result;
    store->shift += shift;
    store->saved_until += shift;
    store->span.since += shift;
    store->span.began += shift;
    store->span.until += shift;
    store->span.boot_time += shift;
    store->span.wall_offset -= shift;
    return 0;
}

/* Each time that recording begins, it says whether a scanner is running. */
static void store_put_beginning(struct store *store)
{
    pending_put_span(store->backing.db, &store->span);
    pending_put_scanner(store->backing.db,
                        &(struct history_scanner){store->span.began, store->has_scanner});
}

/* What was saved is lost with the file, so the recording now begins where that ended. */
static void store_abandon(struct store *store, const char *damage)
{
    if (backing_abandon(&store->backing, damage) < 0)
        return;
    pending_forget_spans(store->backing.db, store->saved_until);
    store->span.since = max_i64(store->span.since, store->saved_until);
    store->span.began = store->span.since;
    store->knows_gpus = false;
    store_put_beginning(store);
    store->lost_rows = true;
}

/* Ends a piece of work, and deals with its error, which it returns. */
static int store_settle(struct store *store)
{
    char message[DB_MESSAGE_SIZE];

    const int error = db_settle(store->backing.db);
    memcpy(message, store->backing.db->message, sizeof(message));
    if (db_error_is_corruption(error) && backing_has_file(&store->backing))
        store_abandon(store, message);
    else if (error != SQLITE_OK)
        fault_set_sqlite(&store->backing.fault, error, message);
    return error;
}

/* Empties the log once it has used half its room. A reader in another program can prevent that. */
static void store_checkpoint(struct store *store)
{
    if (!backing_has_file(&store->backing) ||
        dbfile_log_size(&store->backing.file) <= store->log_size / 2)
        return;

    const bool busy =
        db_value(store->backing.db, "PRAGMA main.wal_checkpoint(TRUNCATE)", DB_NO_ARGS, false);
    if (busy && dbfile_log_size(&store->backing.file) > store->log_size &&
        dbfile_size(&store->backing.file) + store->log_size / 2 > store->max_size)
        db_fail(store->backing.db, SQLITE_BUSY, "the log cannot be emptied");
}

/* ---- Recording ---- */

/*
 * Until the wall clock steps, the two clocks differ by whole seconds. Noise in the reading would
 * make each of history's seconds begin just outside the wall clock's.
 */
static int64_t store_wall_offset(const struct store *store, struct timestamp now)
{
    const int64_t offset = now.wall - now.time - store->shift;
    const int64_t whole = time_floor(offset + NS_PER_S / 2, NS_PER_S);

    return llabs(offset - whole) <= TIME_NOISE ? whole : offset;
}

static void store_begin_span(struct store *store, struct timestamp now)
{
    const int64_t time = max_i64(now.time + store->shift, store->span.until + 1);

    store->span = (struct pending_span){
        .since = time,
        .began = time,
        .until = time,
        .wall_offset = store_wall_offset(store, now),
        .boot_time = now.time + store->shift - now.uptime,
        .boot_id = store->boot_id,
    };
    store->small_steps = 0;
    store_put_beginning(store);
}

/* How far the current span's wall clock is known to be behind: time cannot have run backwards. */
static int64_t store_wall_lag(const struct store *store)
{
    const int64_t before = db_value(
        store->backing.db,
        "SELECT until + wall_offset FROM all_spans WHERE since < ?1 ORDER BY since DESC LIMIT 1",
        DB_ARGS(store->span.since), 0);

    return max_i64(before, WALL_MIN) - (store->span.since + store->span.wall_offset);
}

/*
 * A step of the wall clock does not make the times before it wrong: it also follows the pause of a
 * virtual machine, in which every clock stood still. So the span ends with the offset that it had,
 * and a new one goes on from it. It moves only for a step that mostly makes up a known lag.
 */
static void store_follow_wall(struct store *store, struct timestamp now)
{
    struct pending_span *span = &store->span;
    const int64_t step = store_wall_offset(store, now) - span->wall_offset;

    if (llabs(step) <= TIME_NOISE)
        return;
    if (llabs(store->small_steps + step) <= SMALL_STEPS) {
        store->small_steps += step;
    } else {
        if (step < 0 || store_wall_lag(store) < step / 2) {
            pending_put_span(store->backing.db, span);
            span->since = ++span->until;
        }
        store->small_steps = 0;
    }
    span->wall_offset += step;
}

/* Of a time that is 0 if there is none. */
static int64_t store_time(const struct store *store, int64_t time)
{
    return time ? time + store->shift : 0;
}

/* A second from before the span would never be read. */
static int64_t store_second(const struct store *store, int64_t second)
{
    return max_i64(second + store->shift / NS_PER_S, time_second(store->span.began));
}

/* Programs live on, and so their values carry over to the span that goes on after the gap. */
static void store_put_suspend(struct store *store, const struct history_suspend *suspend)
{
    struct pending_span *span = &store->span;
    const int64_t latest = span->until;

    span->until = max_i64(suspend->since + store->shift, span->since);
    pending_put_span(store->backing.db, span);
    span->since = max_i64(suspend->until + store->shift, span->until + 1);
    span->until = max_i64(latest, span->since);
}

static void store_put_scanner(struct store *store, struct history_scanner scanner)
{
    if (scanner.running == store->has_scanner)
        return;
    store->has_scanner = scanner.running;
    scanner.time = max_i64(scanner.time + store->shift, store->span.began);
    pending_put_scanner(store->backing.db, &scanner);
}

void store_put(struct store *store, enum store_row_kind kind, const void *row)
{
    struct db *db = store->backing.db;

    if (sqlite3_get_autocommit(db->handle))
        db_run(db, "BEGIN", DB_NO_ARGS);

    switch (kind) {
    case STORE_GPU:
        pending_put_gpu(db, row);
        break;
    case STORE_RUN: {
        struct history_run run = *(const struct history_run *)row;
        run.started += store->shift;
        run.ended = store_time(store, run.ended);
        pending_put_run(db, &run);
        break;
    }
    case STORE_POINT: {
        struct history_point point = *(const struct history_point *)row;
        point.second = store_second(store, point.second);
        point.snapshot = store_time(store, point.snapshot);
        pending_put_point(db, &point);
        break;
    }
    case STORE_RUN_POINT: {
        struct history_run_point point = *(const struct history_run_point *)row;
        point.second = store_second(store, point.second);
        point.snapshot = store_time(store, point.snapshot);
        pending_put_run_point(db, &point);
        break;
    }
    case STORE_FAILURE: {
        struct history_failure failure = *(const struct history_failure *)row;
        failure.time += store->shift;
        failure.last_time += store->shift;
        failure.last_snapshot = store_time(store, failure.last_snapshot);
        failure.sampled = store_time(store, failure.sampled);
        failure.raised = store_time(store, failure.raised);
        pending_put_failure(db, &failure);
        break;
    }
    case STORE_SCANNER:
        store_put_scanner(store, *(const struct history_scanner *)row);
        break;
    case STORE_SUSPEND:
        store_put_suspend(store, row);
        break;
    }
}

/* False if the batch of rows was lost. */
static bool store_end_batch(struct store *store)
{
    if (!sqlite3_get_autocommit(store->backing.db->handle))
        db_run(store->backing.db, "COMMIT", DB_NO_ARGS);
    return store_settle(store) == SQLITE_OK;
}

void store_interrupt(struct store *store, int64_t since, struct timestamp now)
{
    store_end_batch(store);
    store->span.until = max_i64(store->span.until, since + store->shift);
    pending_put_span(store->backing.db, &store->span);
    pending_end_runs(store->backing.db, store->span.until);
    store_begin_span(store, now);
    store_settle(store);
    store->lost_rows = true;
}

void store_advance(struct store *store, struct timestamp now)
{
    if (!store_end_batch(store))
        store_interrupt(store, store->span.until - store->shift, now);

    if (store_has_fault(store) && pending_size(store->backing.db) > STORE_PENDING_MAX) {
        pending_discard(store->backing.db);
        pending_end_stored_runs(store->backing.db);
        store_begin_span(store, now);
        store->lost_rows = true;
    }

    store_follow_wall(store, now);
    store->span.until = max_i64(store->span.until, now.time + store->shift);
    pending_put_span(store->backing.db, &store->span);
    store_settle(store);
}

static int store_save(struct store *store)
{
    if (!backing_is_final(&store->backing) && store_attach(store) < 0)
        return SQLITE_CANTOPEN;

    store_checkpoint(store);
    pending_put_span(store->backing.db, &store->span);
    pending_save(store->backing.db, !store->knows_gpus);
    if (!store->backing.db->error)
        store->saved_until = store->span.until;
    /* A disk with room for a commit but not for maintenance has not recovered. */
    if (store_has_fault(store))
        maintenance_step(store->backing.db, &store->maintenance, store->span.until);
    return store_settle(store);
}

void store_commit(struct store *store)
{
    if (backing_has_file(&store->backing) && dbfile_is_gone(&store->backing.file))
        store_abandon(store, NULL);

    int error = store_save(store);
    if (db_error_is_corruption(error))
        error = store_save(store);
    if (error == SQLITE_OK)
        store->backing.fault.words = (struct fault_words){0};
    fault_log(&store->backing.fault);
}

bool store_maintain(struct store *store)
{
    if (store_has_fault(store) || !backing_is_final(&store->backing))
        return false;

    const bool more = maintenance_step(store->backing.db, &store->maintenance, store->saved_until);
    store_checkpoint(store);
    const bool ok = store_settle(store) == SQLITE_OK;
    fault_log(&store->backing.fault);
    return more && ok;
}

uint8_t *store_answer(struct store *store, const Wire__Request *request,
                      const struct history_viewer *viewer, size_t *size)
{
    pending_put_span(store->backing.db, &store->span);

    const int64_t horizon =
        maintenance_horizon(store->backing.db, &store->maintenance, store->span.until);
    uint8_t *frame = answer_build(store->backing.db, horizon, request, viewer, size);
    /* Any other error is the question's own, and is in its answer. */
    if (db_error_is_corruption(store->backing.db->error))
        store_settle(store);
    else
        db_settle(store->backing.db);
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
    struct history_status status = {.fault = &store->backing.fault.words};

    if (backing_has_file(&store->backing)) {
        status.bytes = dbfile_size(&store->backing.file);
    } else if (!store->backing.wants_file) {
        status.bytes =
            (uint64_t)db_value(store->backing.db, "PRAGMA main.page_count", DB_NO_ARGS, 0) *
            SCHEMA_PAGE_SIZE;
        db_settle(store->backing.db);
    }
    return status;
}

/* ---- Opening and closing ---- */

static void store_list_gpus(struct store *store, const struct history_options *options)
{
    struct db *db = store->backing.db;
    sqlite3_stmt *row =
        db_query(db,
                 "SELECT id, uuid, name, driver, pci, drm_primary, drm_render, unplaced, unified,"
                 "  model, size FROM gpus WHERE length(uuid) = ?1 ORDER BY id",
                 DB_ARGS(UUID_SIZE));

    while (db_step(db, row)) {
        struct history_gpu gpu = {.id = db_u32(row, 0)};
        struct gpu_info *info = &gpu.info;
        sqlite3_stmt *heap = db_query(
            db, "SELECT size, device_local FROM heaps WHERE gpu = ?1 ORDER BY heap LIMIT ?2",
            DB_ARGS(gpu.id, HEAPS_MAX));

        memcpy(info->uuid, sqlite3_column_blob(row, 1), sizeof(info->uuid));
        snprintf(info->name, sizeof(info->name), "%s", db_text(row, 2));
        snprintf(info->driver, sizeof(info->driver), "%s", db_text(row, 3));
        text_clean(info->pci, sizeof(info->pci), db_text(row, 4));
        info->drm_primary = db_u64(row, 5);
        info->drm_render = db_u64(row, 6);
        info->unplaced = db_i64(row, 7);
        info->unified = db_i64(row, 8);
        info->model = (uint64_t)db_i64(row, 9);
        info->size = db_u64(row, 10);
        for (; db_step(db, heap); info->heap_count++) {
            info->heaps[info->heap_count].size = db_u64(heap, 0);
            info->heaps[info->heap_count].device_local = db_i64(heap, 1);
        }
        options->on_gpu(options->context, &gpu);
    }
    store->knows_gpus = store_settle(store) == SQLITE_OK && backing_has_file(&store->backing);
}

static void store_destroy(struct store *store)
{
    backing_clear(&store->backing);
    free(store);
}

static void store_set_limits(struct store *store, const struct history_options *options)
{
    const uint64_t index_size = max_u64(LOG_INDEX_SIZE, (uint64_t)sysconf(_SC_PAGESIZE));

    store->max_size = options->max_size;
    store->log_size = min_u64(options->max_size / LOG_SIZE_DIVISOR, LOG_SIZE_MAX);
    store->maintenance = (struct maintenance){
        .keep = (int64_t)min_u64(options->keep, INT64_MAX),
        .pages = (int64_t)((store->max_size - store->log_size - index_size) / SCHEMA_PAGE_SIZE),
        .slice_pages = (int64_t)(store->log_size / 2 / SCHEMA_PAGE_SIZE),
    };
}

int store_new(struct store **out, const struct history_options *options, const char *boot_id,
              struct timestamp now)
{
    if (options->max_size < STORE_SIZE_MIN) {
        log_error("--max-db-size is too small to hold any history; give at least %d KiB",
                  STORE_SIZE_MIN / 1024);
        return -EINVAL;
    }

    struct store *store = calloc(1, sizeof(*store));
    if (!store || backing_init(&store->backing, options->path) < 0) {
        log_error("cannot keep history: out of memory");
        free(store);
        return -ENOMEM;
    }
    snprintf(store->boot_id, sizeof(store->boot_id), "%s", boot_id);
    store_set_limits(store, options);
    store_begin_span(store, now);

    const int result = store->backing.wants_file ? store_attach(store) : 0;
    if (fault_is_permanent(result)) {
        log_error("cannot keep history in %s", store->backing.fault.words.text);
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
    sqlite3_busy_timeout(store->backing.db->handle, LAST_LOCK_WAIT_MS);
    store_commit(store);
    if (store_has_fault(store))
        log_error("the history that was waiting in memory is lost");
    store_destroy(store);
}
