#include "daemon/recorder/incident.h"

#include <stdlib.h>
#include <string.h>

#define NS_PER_MINUTE (60 * NS_PER_S)
/* A sample that begins later than this after a failure says too little about it. */
#define SAMPLE_DELAY_MAX (5 * NS_PER_S)

enum {
    ROWS_PER_MINUTE = 16,
    SNAPSHOTS_PER_SECOND = 16, /* of all programs together */
    UNSAMPLED_MAX = 64,
};

/* Lasts while it is its log's last, or has a snapshot. */
struct incident {
    struct list link;                  /* on `unsampled` */
    struct failure_snapshot *snapshot; /* while it is there */
    uint64_t time;                     /* CLOCK_MONOTONIC */
    bool is_last, is_changed, has_stored_snapshot;
    int64_t snapshot_second; /* the latest in which it had its turn for a snapshot */
    struct history_failure row;
    char names[HISTORY_HOLDERS_MAX][TEXT_SIZE];
};

void incidents_init(struct incidents *incidents, const struct ledger *ledger,
                    struct history *history)
{
    *incidents = (struct incidents){.ledger = ledger, .history = history};
    list_init(&incidents->unsampled);
}

static void incidents_put(struct incidents *incidents, struct incident *incident)
{
    history_put_failure(incidents->history, &incident->row);
    incident->is_changed = false;
}

void incidents_flush(struct incidents *incidents, struct incident_log *log)
{
    if (log->last && log->last->is_changed)
        incidents_put(incidents, log->last);
}

void incident_log_clear(struct incident_log *log)
{
    if (log->last && log->last->snapshot)
        log->last->is_last = false;
    else
        free(log->last);
    log->last = NULL;
}

static void incidents_drop_snapshot(struct incidents *incidents, struct incident *incident)
{
    list_remove(&incident->link);
    incidents->unsampled_count--;
    free(incident->snapshot);
    incident->snapshot = NULL;
    if (!incident->is_last)
        free(incident);
}

static void incident_list_holders(struct incident *incident)
{
    const struct failure_snapshot *snapshot = incident->snapshot;
    struct history_failure *row = &incident->row;

    row->gpu_used = snapshot->gpu_used;
    row->holder_count = 0;
    for (size_t i = 0; i < snapshot->count && row->holder_count < HISTORY_HOLDERS_MAX; i++) {
        const struct holder *holder = &snapshot->holders[i];
        if (!holder->is_on_failed_gpu || !holder->point.figures.of[FIGURE_PSS])
            continue;

        char *name = memcpy(incident->names[row->holder_count], holder->name, TEXT_SIZE);
        row->holders[row->holder_count++] = (struct history_holder){
            .pid = holder->pid,
            .uid = holder->uid,
            .name = name,
            .source = holder->source,
            .figures = holder->point.figures,
        };
    }
}

/* Where a GPU's heaps are all of one class, its memory is one pool, whatever the kernel says. */
static enum holder_order order_choose(const struct gpu_info *info, int32_t heap)
{
    if (heap < 0 || (uint32_t)heap >= info->heap_count)
        return HOLDERS_BY_PSS;

    const bool device_local = info->heaps[heap].device_local;
    for (uint32_t i = 0; i < info->heap_count; i++) {
        if (info->heaps[i].device_local != device_local)
            return device_local ? HOLDERS_BY_DEVICE_LOCAL : HOLDERS_BY_HOST;
    }
    return HOLDERS_BY_PSS;
}

static struct history_failure failure_describe(const struct process_gpu *process_gpu,
                                               const struct change *failure)
{
    const struct process_gpu_status where = process_gpu_status(process_gpu);
    const struct gpu_status gpu = gpu_status(where.gpu);
    const struct gpu_info *info = gpu.info;
    const int32_t heap = failure->heap; // NOLINT(bugprone-signed-char-misuse): it is a number
    const struct unused unused = process_unused(where.process, process_gpu);
    const bool has_heap = heap >= 0 && (uint32_t)heap < info->heap_count;
    /* A program may fail before its own layer has asked. */
    const uint64_t budget = has_heap && !failure->budget ? gpu.budgets[heap] : failure->budget;

    return (struct history_failure){
        .run = run_key_of(program_of(where.process)),
        .count = failure->count,
        .gpu = gpu.id,
        .heap = heap,
        .size = failure->size,
        .device_local = has_heap ? info->heaps[heap].device_local : -1,
        .heap_size = has_heap ? (int64_t)info->heaps[heap].size : FIGURE_UNKNOWN,
        .heap_used = has_heap ? (int64_t)gpu.heaps[heap].value : FIGURE_UNKNOWN,
        .budget = budget ? (int64_t)budget : FIGURE_UNKNOWN,
        .unused = unused.known ? (int64_t)unused.bytes : FIGURE_UNKNOWN,
        .unused_is_bound = unused.upper_bound,
        .by_class = order_choose(info, heap) != HOLDERS_BY_PSS,
    };
}

/* Snapshots are large, so a crowd of failures gets only a few. */
static bool incidents_admit_snapshot(struct incidents *incidents, int64_t time)
{
    if (moment_second(time) > incidents->snapshot_second) {
        incidents->snapshot_second = moment_second(time);
        incidents->snapshots = 0;
    }
    return incidents->snapshots++ < SNAPSHOTS_PER_SECOND;
}

static void incidents_put_snapshot(struct incidents *incidents,
                                   const struct failure_snapshot *snapshot, int64_t time)
{
    failure_snapshot_put_totals(incidents->ledger, incidents->history, time);
    failure_snapshot_put(snapshot, incidents->history, time);
}

/* A retry loop makes one row a minute. Failures that differ are merged too, after a few rows. */
static bool incident_log_merges(const struct incident_log *log, const struct gpu *gpu,
                                const struct change *failure, int64_t time)
{
    if (!log->last || time - log->minute >= NS_PER_MINUTE)
        return false;

    const struct history_failure *row = &log->last->row;
    return log->rows == ROWS_PER_MINUTE ||
           (row->gpu == gpu_status(gpu).id && row->heap == failure->heap &&
            row->size == failure->size);
}

static void incident_merge(struct incident *incident, const struct change *failure, int64_t time)
{
    incident->row.count = count_add(incident->row.count, failure->count);
    incident->row.last_time = moment_max(incident->row.last_time, time);
    incident->is_changed = true;
}

bool incidents_count(struct incidents *incidents, struct incident_log *log, const struct gpu *gpu,
                     const struct change *failure)
{
    const int64_t time = history_time(incidents->history, failure->time);

    if (!incident_log_merges(log, gpu, failure, time) ||
        moment_second(time) > log->last->snapshot_second)
        return false;
    incident_merge(log->last, failure, time);
    return true;
}

/* The time of a row's last repeat is shown too, so its second has a snapshot as well. */
static void incidents_repeat(struct incidents *incidents, struct incident *incident,
                             const struct gpu *gpu, const struct change *failure, int64_t time)
{
    struct failure_snapshot snapshot;

    incident_merge(incident, failure, time);
    incident->snapshot_second = moment_second(time);
    if (!incidents_admit_snapshot(incidents, time))
        return;
    incident->row.last_snapshot = time;
    incidents_put(incidents, incident);
    failure_snapshot_take(&snapshot, incidents->ledger, gpu, HOLDERS_BY_PSS);
    incidents_put_snapshot(incidents, &snapshot, time);
}

/* Makes it the log's last. NULL without memory. */
static struct incident *incidents_begin(struct incidents *incidents, struct incident_log *log,
                                        int64_t time)
{
    struct incident *incident = calloc(1, sizeof(*incident));
    struct failure_snapshot *snapshot = malloc(sizeof(*snapshot));
    if (!incident || !snapshot) {
        free(incident);
        free(snapshot);
        return NULL;
    }

    if (time - log->minute >= NS_PER_MINUTE) {
        log->minute = time;
        log->rows = 0;
    }
    incidents_flush(incidents, log);
    incident_log_clear(log);
    log->last = incident;
    log->rows++;
    incident->is_last = true;
    incident->snapshot = snapshot;
    incident->snapshot_second = moment_second(time);

    if (incidents->unsampled_count == UNSAMPLED_MAX)
        incidents_drop_snapshot(incidents,
                                container_of(incidents->unsampled.next, struct incident, link));
    list_append(&incidents->unsampled, &incident->link);
    incidents->unsampled_count++;
    return incident;
}

void incidents_add(struct incidents *incidents, struct incident_log *log,
                   const struct process_gpu *process_gpu, const struct change *failure)
{
    const struct gpu *gpu = process_gpu_status(process_gpu).gpu;
    int64_t time = history_time(incidents->history, failure->time);

    if (incident_log_merges(log, gpu, failure, time)) {
        incidents_repeat(incidents, log->last, gpu, failure, time);
        return;
    }

    /* The time is the row's key. */
    time = log->last ? moment_max(time, log->last->row.time + 1) : time;
    struct incident *incident = incidents_begin(incidents, log, time);
    if (!incident)
        return;
    incident->time = failure->time;
    incident->row = failure_describe(process_gpu, failure);
    incident->row.time = incident->row.last_time = time;
    failure_snapshot_take(incident->snapshot, incidents->ledger, gpu,
                          order_choose(gpu_status(gpu).info, incident->row.heap));
    incident_list_holders(incident);
    incidents_put(incidents, incident);

    incident->has_stored_snapshot = incidents_admit_snapshot(incidents, time);
    if (incident->has_stored_snapshot)
        incidents_put_snapshot(incidents, incident->snapshot, time);
}

void incidents_expire(struct incidents *incidents, uint64_t now)
{
    list_for_each (struct incident, incident, &incidents->unsampled, link) {
        if (incident->time + SAMPLE_DELAY_MAX < now)
            incidents_drop_snapshot(incidents, incident);
    }
}

static void incidents_resample_one(struct incidents *incidents, struct incident *incident,
                                   uint64_t began)
{
    failure_snapshot_resample(incident->snapshot);
    incident_list_holders(incident);
    incident->row.sampled = moment_max(history_time(incidents->history, began), incident->row.time);
    incidents_put(incidents, incident);
    if (incident->has_stored_snapshot)
        failure_snapshot_put(incident->snapshot, incidents->history, incident->row.time);
}

void incidents_resample(struct incidents *incidents, uint64_t began)
{
    list_for_each (struct incident, incident, &incidents->unsampled, link) {
        if (incident->time > began)
            continue;
        if (incident->time + SAMPLE_DELAY_MAX >= began)
            incidents_resample_one(incidents, incident, began);
        incidents_drop_snapshot(incidents, incident);
    }
}
