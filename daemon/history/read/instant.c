#include "daemon/history/read/instant.h"

#include "daemon/history/db/moment.h"
#include "daemon/history/db/schema.h"
#include "daemon/history/read/track.h"

#include <string.h>

#define SNAPSHOT_REACH (60 * NS_PER_S)

enum {
    DATE_SIZE = 40,
};

struct instant {
    struct history_query *query;
    const struct timeline_span *span;
    int64_t second;
    int64_t snapshot; /* the time of the failure to show instead; 0: none */
};

static uint64_t instant_total(const struct instant *instant, int64_t gpu, int64_t heap)
{
    const struct track_key key = {SCHEMA_NO_RUN, gpu, heap};
    struct db *db = instant->query->db;
    struct history_run_point sample;

    const bool found = instant->snapshot
                           ? track_look_up_snapshot(db, key, instant->snapshot, &sample)
                           : track_look_up(db, key, instant->span, instant->second, &sample);
    return found ? sample.rss : 0;
}

/* A failure snapshot has room only for the largest. For the rest, what came later must not show. */
static bool instant_look_up(const struct instant *instant, struct track_key key,
                            struct history_run_point *sample)
{
    struct db *db = instant->query->db;

    if (!instant->snapshot)
        return track_look_up(db, key, instant->span, instant->second, sample);
    return track_look_up_snapshot(db, key, instant->snapshot, sample) ||
           track_look_up(db, key, instant->span, moment_second(instant->snapshot) - 1, sample);
}

static void instant_list_heaps(const struct instant *instant, Wire__Gpu *gpu)
{
    struct history_query *query = instant->query;
    struct history_query_list heaps = {0};
    sqlite3_stmt *row = db_query(
        query->db, "SELECT heap, size, device_local FROM all_heaps WHERE gpu = ?1 ORDER BY heap",
        DB_ARGS(gpu->id));

    while (db_step(query->db, row)) {
        Wire__Heap *heap = history_query_append(query, &heaps, &wire__heap__descriptor);
        if (!heap)
            break;
        heap->index = db_u32(row, 0);
        heap->size = db_u64(row, 1);
        heap->device_local = db_i64(row, 2) != 0;
        heap->used = instant_total(instant, gpu->id, heap->index);
    }
    gpu->heaps = heaps.items;
    gpu->n_heaps = heaps.count;
}

static void instant_list_gpus(const struct instant *instant, Wire__Snapshot *snapshot)
{
    struct history_query *query = instant->query;
    struct history_query_list gpus = {0};
    sqlite3_stmt *row = db_query(query->db,
                                 "SELECT id, uuid, name, driver, pci, unplaced FROM all_gpus"
                                 "  WHERE length(uuid) = ?1 ORDER BY id",
                                 DB_ARGS(HISTORY_UUID_SIZE));

    while (db_step(query->db, row)) {
        uint8_t *uuid = arena_array(&query->arena, HISTORY_UUID_SIZE, 1);
        Wire__Gpu *gpu = history_query_append(query, &gpus, &wire__gpu__descriptor);
        if (!uuid || !gpu)
            break;
        memcpy(uuid, sqlite3_column_blob(row, 1), HISTORY_UUID_SIZE);
        gpu->id = db_u32(row, 0);
        if (memcmp(uuid, (uint8_t[HISTORY_UUID_SIZE]){0}, HISTORY_UUID_SIZE) != 0)
            gpu->uuid = (ProtobufCBinaryData){HISTORY_UUID_SIZE, uuid};
        gpu->name = history_query_text(query, row, 2);
        gpu->driver = history_query_text(query, row, 3);
        gpu->pci = history_query_text(query, row, 4);
        gpu->unplaced = db_i64(row, 5) != 0;
        gpu->used = instant_total(instant, gpu->id, HISTORY_ALL);
        instant_list_heaps(instant, gpu);
        /* Neither the row for dma-bufs nor a number that a GPU had for a while is a device. */
        if (!gpu->used && (gpu->unplaced || (!gpu->uuid.len && !*gpu->driver)))
            gpus.count--;
    }
    snapshot->gpus = gpus.items;
    snapshot->n_gpus = gpus.count;
}

static Wire__Usage *usage_new(struct history_query *query)
{
    Wire__Usage *usage = arena_message(&query->arena, &wire__usage__descriptor);

    if (usage)
        usage->internal = -1;
    return usage;
}

static void bytes_add(struct history_query *query, Wire__Bytes **sum, int64_t figure)
{
    if (!*sum)
        *sum = history_query_bytes(query, figure);
    else if (figure > 0)
        (*sum)->value += (uint64_t)figure;
}

static void usage_add(struct history_query *query, Wire__Usage *usage,
                      const struct history_run_point *sample)
{
    if (!usage)
        return;
    usage->rss += sample->rss;
    usage->pss += sample->pss;
    usage->shared += sample->shared;
    usage->estimated += (uint64_t)moment_max(sample->estimated, 0);
    bytes_add(query, &usage->other, sample->other);
    bytes_add(query, &usage->device_local, sample->device_local);
    bytes_add(query, &usage->host, sample->host);
    if (sample->internal >= 0)
        usage->internal =
            (int64_t)((uint64_t)moment_max(usage->internal, 0) + (uint64_t)sample->internal);
}

/* Fills in a run's figures, and returns whether it had a device. */
static bool instant_read_usage(const struct instant *instant, int64_t run, Wire__Process *process)
{
    struct history_query *query = instant->query;
    struct history_query_list gpus = {0};
    int64_t newest = -1;
    bool has_device = false;

    process->usage = usage_new(query);
    sqlite3_stmt *row = track_list_gpus(query->db, run);
    while (db_step(query->db, row)) {
        struct history_run_point sample;
        if (!instant_look_up(instant, (struct track_key){run, db_i64(row, 0), HISTORY_ALL},
                             &sample))
            continue;

        Wire__GpuUsage *gpu = history_query_append(query, &gpus, &wire__gpu_usage__descriptor);
        if (!gpu)
            break;
        gpu->gpu = db_u32(row, 0);
        gpu->usage = usage_new(query);
        usage_add(query, gpu->usage, &sample);
        usage_add(query, process->usage, &sample);
        process->peak = max_u64(process->peak, sample.peak_so_far);
        process->failures = max_u64(process->failures, sample.failures_so_far);
        if (sample.second >= newest)
            has_device = sample.has_device || (has_device && sample.second == newest);
        newest = moment_max(newest, sample.second);
    }
    process->gpus = gpus.items;
    process->n_gpus = gpus.count;
    return has_device;
}

static void instant_list_processes(const struct instant *instant, Wire__Snapshot *snapshot)
{
    struct history_query *query = instant->query;
    const int64_t end = moment_min((instant->second + 1) * NS_PER_S - 1, instant->span->until);
    const int64_t time = instant->snapshot ? instant->snapshot : end;
    struct history_query_list processes = {0};
    /* A sampled process may be found only after the failure whose failure snapshot it is in. */
    sqlite3_stmt *row = db_query(
        query->db,
        "SELECT * FROM all_runs WHERE " QUERY_RUNS_IN_RANGE " UNION"
        "  SELECT * FROM all_runs WHERE ?3 IN (-1, uid) AND ended >= ?1 - ?5"
        "    AND started <= ?1 + ?5 AND ?4 AND id IN (SELECT run FROM all_scenes WHERE time = ?4)",
        DB_ARGS(time, time, query->uid, instant->snapshot, SNAPSHOT_REACH));

    while (db_step(query->db, row)) {
        Wire__Process *process =
            history_query_append(query, &processes, &wire__process__descriptor);
        if (!process)
            break;
        if (!instant_read_usage(instant, db_i64(row, RUN_ID), process)) {
            processes.count--;
            continue;
        }
        process->pid = db_u32(row, RUN_PID);
        process->uid = db_u32(row, RUN_UID);
        process->name = history_query_text(query, row, RUN_NAME);
        process->unit = history_query_text(query, row, RUN_UNIT);
        process->source = history_query_text(query, row, RUN_SOURCE);
        process->container = history_query_text(query, row, RUN_CONTAINER);
        process->pod = history_query_text(query, row, RUN_POD);
        process->job = history_query_text(query, row, RUN_JOB);
        process->started = timeline_to_wall(&query->timeline, db_i64(row, RUN_STARTED));
    }
    snapshot->processes = processes.items;
    snapshot->n_processes = processes.count;
}

/* In a form that vkmemctl takes back. */
static const char *date_format(char date[DATE_SIZE], int64_t wall)
{
    const time_t seconds = (time_t)moment_second(wall);
    struct tm parts;

    if (!gmtime_r(&seconds, &parts) || !strftime(date, DATE_SIZE, "%Y-%m-%dT%H:%M:%SZ", &parts))
        return "an unknown time";
    return date;
}

/* Finds the recorded second that a wall-clock time means, or explains why there is none. */
static bool instant_find(struct instant *instant, int64_t wall)
{
    struct history_query *query = instant->query;
    const struct timeline *timeline = &query->timeline;
    const struct timeline_span *span = timeline_find(timeline, timeline_from_wall(timeline, wall));
    const int64_t first = moment_max(timeline->spans[0].since, query->horizon);
    const int64_t first_wall = timeline_to_wall(timeline, first);
    const int64_t since_wall = span->since + span->wall_offset;
    char dates[2][DATE_SIZE];

    /* People give whole seconds, so a span's first second counts from its start. */
    if (wall < moment_floor(first_wall, NS_PER_S)) {
        history_query_refuse(
            query, WIRE__STATUS__STATUS_NOT_FOUND,
            "nothing was recorded at that time: history begins at %s; give a later time",
            date_format(dates[0], first_wall));
    } else if (wall > timeline_to_wall(timeline, query->now) + NS_PER_S) {
        history_query_refuse(
            query, WIRE__STATUS__STATUS_NOT_FOUND,
            "nothing was recorded at that time: it is in the future; give an earlier one");
    } else if (span > timeline->spans && wall < moment_floor(since_wall, NS_PER_S)) {
        history_query_refuse(
            query, WIRE__STATUS__STATUS_NOT_FOUND,
            "nothing was recorded at that time: vkmemd was not recording from %s to %s; "
            "give a time outside that gap",
            date_format(dates[0], span[-1].until + span[-1].wall_offset),
            date_format(dates[1], since_wall));
    } else {
        instant->span = span;
        instant->second =
            moment_second(moment_clamp(wall - span->wall_offset, span->since, span->until));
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
        history_query_refuse(query, WIRE__STATUS__STATUS_UNSUPPORTED,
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
    snapshot->restricted = query->uid != QUERY_EVERYONE;
    instant_list_gpus(&instant, snapshot);
    instant_list_processes(&instant, snapshot);
    query->reply.snapshot = snapshot;
}
