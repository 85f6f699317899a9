/* Who held what at the end of a second in the past, or when an allocation failed in it. */
#include "daemon/history/db/schema.h"
#include "daemon/history/db/timestamp.h"
#include "daemon/history/read/query.h"
#include "daemon/history/read/sample_reader.h"
#include "proto/figures.h"

#include <string.h>

#define SNAPSHOT_REACH (60 * NS_PER_S)
#define SELECT_RUNS                                                                                \
    "SELECT id, pid, uid, name, unit, source, container, pod, job, started, incomplete"            \
    "  FROM all_runs"

struct instant {
    struct history_query *query;
    const struct stored_span *span;
    int64_t second;
    int64_t snapshot; /* the time of the failure to show instead; 0: none */
};

/* The total is its `rss`. */
static struct figures instant_total_figures(const struct instant *instant, int64_t gpu,
                                            int64_t heap)
{
    const struct series_key key = {SCHEMA_NO_RUN, gpu, heap};
    struct db *db = instant->query->db;
    struct history_run_point point;

    if (instant->snapshot ? sample_look_up_snapshot(db, key, instant->snapshot, &point)
                          : sample_look_up(db, key, instant->span, instant->second, &point))
        return point.figures;
    point.figures = figures_unknown();
    point.figures.of[FIGURE_RSS] = 0;
    return point.figures;
}

static uint64_t instant_total(const struct instant *instant, int64_t gpu, int64_t heap)
{
    return (uint64_t)instant_total_figures(instant, gpu, heap).of[FIGURE_RSS];
}

/*
 * A failure snapshot has only the largest holders. The others are read from the second before,
 * since the failure's own second may show later changes.
 */
static bool instant_look_up(const struct instant *instant, struct series_key key,
                            struct history_run_point *point)
{
    struct db *db = instant->query->db;

    if (!instant->snapshot)
        return sample_look_up(db, key, instant->span, instant->second, point);
    return sample_look_up_snapshot(db, key, instant->snapshot, point) ||
           sample_look_up(db, key, instant->span, time_second(instant->snapshot) - 1, point);
}

static void instant_list_heaps(const struct instant *instant, Wire__Gpu *gpu)
{
    struct history_query *query = instant->query;
    sqlite3_stmt *row = db_query(
        query->db,
        "SELECT heap AS 'index', size, device_local FROM all_heaps WHERE gpu = ?1 ORDER BY heap",
        DB_ARGS(gpu->id));
    const struct row_reader reader = row_reader_of(query, row, &wire__heap__descriptor);

    while (db_step(query->db, row)) {
        Wire__Heap *heap =
            ARENA_APPEND(&query->arena, gpu->heaps, gpu->n_heaps, &wire__heap__descriptor);
        if (row_reader_fill(&reader, heap))
            heap->used = instant_total(instant, gpu->id, heap->index);
    }
}

static void instant_list_gpus(const struct instant *instant, Wire__Snapshot *snapshot)
{
    struct history_query *query = instant->query;
    sqlite3_stmt *row = db_query(
        query->db,
        "SELECT uuid AS bytes, id, name, driver, pci, unplaced, unified,"
        "  iif(size, size, -1) AS kernel_size FROM all_gpus WHERE length(uuid) = ?1 ORDER BY id",
        DB_ARGS(UUID_SIZE));
    const struct row_reader reader = row_reader_of(query, row, &wire__gpu__descriptor);

    while (db_step(query->db, row)) {
        uint8_t *uuid = arena_array(&query->arena, UUID_SIZE, 1);
        Wire__Gpu *gpu =
            ARENA_APPEND(&query->arena, snapshot->gpus, snapshot->n_gpus, &wire__gpu__descriptor);
        if (!uuid || !row_reader_fill(&reader, gpu))
            break;
        memcpy(uuid, sqlite3_column_blob(row, 0), UUID_SIZE);
        if (memcmp(uuid, (uint8_t[UUID_SIZE]){0}, UUID_SIZE) != 0)
            gpu->uuid = (ProtobufCBinaryData){UUID_SIZE, uuid};

        const struct figures total = instant_total_figures(instant, gpu->id, HISTORY_ALL);
        gpu->used = (uint64_t)total.of[FIGURE_RSS];
        gpu->device_local = bytes_new(&query->arena, total.of[FIGURE_DEVICE_LOCAL]);
        gpu->host = bytes_new(&query->arena, total.of[FIGURE_HOST]);
        gpu->spilled = bytes_new(&query->arena, total.of[FIGURE_SPILLED]);
        instant_list_heaps(instant, gpu);
        /* Neither the row for dma-bufs nor a number that a GPU had for a while is a device. */
        if (!gpu->used && (gpu->unplaced || (!gpu->uuid.len && !*gpu->driver)))
            snapshot->n_gpus--;
    }
}

/* Fills in a run's figures, and returns whether it had a device. */
static bool instant_read_usage(const struct instant *instant, int64_t run, Wire__Process *process)
{
    struct history_query *query = instant->query;
    struct figures sum = figures_unknown();
    int64_t newest = -1;
    bool has_device = false;

    sqlite3_stmt *row = sample_list_gpus(query->db, run);
    while (db_step(query->db, row)) {
        struct history_run_point point;
        if (!instant_look_up(instant, (struct series_key){run, db_i64(row, 0), HISTORY_ALL},
                             &point))
            continue;

        Wire__GpuUsage *gpu = ARENA_APPEND(&query->arena, process->gpus, process->n_gpus,
                                           &wire__gpu_usage__descriptor);
        if (!gpu)
            break;
        gpu->gpu = db_u32(row, 0);
        gpu->usage = usage_new(&query->arena, &point.figures);
        figures_add(&sum, &point.figures);
        process->peak = max_u64(process->peak, point.peak_so_far);
        process->failures = max_u64(process->failures, point.failures_so_far);
        if (point.second >= newest)
            has_device = point.has_device || (has_device && point.second == newest);
        /* An older sample does not say, and the mark of the whole run then stands. */
        if (point.second >= newest && point.incomplete >= 0)
            process->incomplete = point.incomplete;
        newest = max_i64(newest, point.second);
    }
    process->usage = usage_new(&query->arena, &sum);
    return has_device;
}

static void instant_list_processes(const struct instant *instant, Wire__Snapshot *snapshot)
{
    struct history_query *query = instant->query;
    const int64_t end = min_i64((instant->second + 1) * NS_PER_S - 1, instant->span->until);
    const int64_t time = instant->snapshot ? instant->snapshot : end;
    /* A sampled process may be found only after the failure whose snapshot it is in. */
    sqlite3_stmt *row =
        db_query(query->db,
                 SELECT_RUNS " WHERE " QUERY_RUNS_IN_RANGE " UNION " SELECT_RUNS
                             "  WHERE ?3 IN (-1, uid) AND ended >= ?1 - ?5 AND started <= ?1 + ?5"
                             "    AND ?4 AND id IN (SELECT run FROM all_scenes WHERE time = ?4)",
                 DB_ARGS(time, time, query->uid, instant->snapshot, SNAPSHOT_REACH));
    const struct row_reader reader = row_reader_of(query, row, &wire__process__descriptor);

    while (db_step(query->db, row)) {
        Wire__Process *process = ARENA_APPEND(&query->arena, snapshot->processes,
                                              snapshot->n_processes, &wire__process__descriptor);
        if (!row_reader_fill(&reader, process))
            break;
        if (!instant_read_usage(instant, db_i64(row, 0), process))
            snapshot->n_processes--;
        else if (strcmp(process->source, "kernel") != 0)
            snapshot->incomplete |= process->incomplete;
    }
    snapshot->scanned = query_scanned_at(query, instant->span, time);
}

static Wire__Unheld *instant_unheld(const struct instant *instant)
{
    struct history_query *query = instant->query;
    const int64_t size = sample_look_up_unheld(query->db, instant->span, instant->second);
    Wire__Unheld *unheld =
        size == FIGURE_UNKNOWN ? NULL : arena_message(&query->arena, &wire__unheld__descriptor);

    if (unheld)
        unheld->size = (uint64_t)size;
    return unheld;
}

/* With a `since` of 0, history begins at `until`. */
static void instant_refuse_gap(struct history_query *query, int64_t since, int64_t until,
                               bool suspended)
{
    Wire__Gap *gap = arena_message(&query->arena, &wire__gap__descriptor);
    if (!gap)
        return;

    gap->since = since;
    gap->until = until;
    gap->suspended = suspended;
    query_refuse(query, WIRE__STATUS__STATUS_NOT_FOUND, "%s", reason_for_gap(gap, false).text);
    query->reply.unrecorded = gap;
}

/* Finds the recorded second that a wall-clock time means, or explains why there is none. */
static bool instant_find(struct instant *instant, int64_t wall)
{
    struct history_query *query = instant->query;
    const struct span_list *span_list = &query->span_list;
    const struct stored_span *span =
        span_list_find(span_list, span_list_from_wall(span_list, wall));
    const int64_t first = max_i64(span_list->spans[0].since, query->horizon);
    const int64_t first_wall = span_list_to_wall(span_list, first);
    const int64_t since_wall = span->since + span->wall_offset;

    /* People give whole seconds, so a span's first second counts from its start. */
    if (wall < time_floor(first_wall, NS_PER_S)) {
        instant_refuse_gap(query, 0, first_wall, false);
    } else if (wall > span_list_to_wall(span_list, query->now) + NS_PER_S) {
        query_refuse(query, WIRE__STATUS__STATUS_NOT_FOUND,
                     "nothing was recorded at that time: it is in the future; give an earlier one");
    } else if (span > span_list->spans && wall < time_floor(since_wall, NS_PER_S)) {
        instant_refuse_gap(query, span[-1].until + span[-1].wall_offset, since_wall,
                           span_has_suspend_after(&span[-1]));
    } else {
        instant->span = span;
        instant->second =
            time_second(clamp_i64(wall - span->wall_offset, span->since, span->until));
    }
    return instant->span != NULL;
}

/*
 * Tables give a failure's time to the second, and JSON to the microsecond. Either must lead to
 * the failure: by the end of its second, those who held the memory may be gone.
 */
static int64_t instant_find_snapshot(const struct instant *instant, int64_t wall)
{
    const int64_t since = wall - instant->span->wall_offset;

    return db_value(instant->query->db,
                    "SELECT time, used FROM all_scenes WHERE time >= ?1 AND time < ?2 AND run = ?3"
                    "  AND gpu = ?4 ORDER BY used DESC, time LIMIT 1",
                    DB_ARGS(since, since + (wall % NS_PER_S ? NS_PER_MS / 1000 : NS_PER_S),
                            SCHEMA_NO_RUN, HISTORY_ALL),
                    0);
}

void instant_answer(struct history_query *query, const Wire__SnapshotRequest *request)
{
    struct instant instant = {.query = query};

    if (request->by != WIRE__GROUPING__GROUPING_NONE) {
        query_refuse(query, WIRE__STATUS__STATUS_UNSUPPORTED,
                     "history does not keep what a group shared; ask for processes");
        return;
    }
    if (!instant_find(&instant, request->at))
        return;

    Wire__Snapshot *snapshot = arena_message(&query->arena, &wire__snapshot__descriptor);
    if (!snapshot)
        return;
    instant.snapshot = instant_find_snapshot(&instant, request->at);
    snapshot->time = instant.snapshot ? instant.snapshot + instant.span->wall_offset : request->at;
    snapshot->at_failure = instant.snapshot != 0;
    snapshot->used = instant_total(&instant, HISTORY_ALL, HISTORY_ALL);
    snapshot->unheld = instant_unheld(&instant);
    snapshot->restricted = query->uid != QUERY_EVERYONE;
    instant_list_gpus(&instant, snapshot);
    instant_list_processes(&instant, snapshot);
    query->reply.snapshot = snapshot;
}
