#include "daemon/recorder/failures.h"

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
struct recent_failure {
    struct list link;                  /* on `unsampled` */
    struct failure_snapshot *snapshot; /* NULL once it has left that list */
    uint64_t time;                     /* CLOCK_MONOTONIC */
    bool is_last, is_changed, has_stored_snapshot;
    int64_t snapshot_second; /* the latest in which it had its turn for a snapshot */
    struct history_failure row;
    char names[HISTORY_HOLDERS_MAX][TEXT_SIZE];
};

void failure_recorder_init(struct failure_recorder *failures, const struct ledger *ledger,
                           struct history *history, struct alerts *alerts)
{
    *failures = (struct failure_recorder){.ledger = ledger, .history = history, .alerts = alerts};
    list_init(&failures->unsampled);
}

static void failure_recorder_put(struct failure_recorder *failures, struct recent_failure *recent)
{
    history_put_failure(failures->history, &recent->row);
    recent->is_changed = false;
}

void failure_recorder_flush(struct failure_recorder *failures, struct failure_log *log)
{
    if (log->last && log->last->is_changed)
        failure_recorder_put(failures, log->last);
}

void failure_log_clear(struct failure_log *log)
{
    if (log->last && log->last->snapshot)
        log->last->is_last = false;
    else
        free(log->last);
    log->last = NULL;
}

static void failure_recorder_drop_snapshot(struct failure_recorder *failures,
                                           struct recent_failure *recent)
{
    list_remove(&recent->link);
    failures->unsampled_count--;
    free(recent->snapshot);
    recent->snapshot = NULL;
    if (!recent->is_last)
        free(recent);
}

/* Where a GPU's heaps are all of one class, its memory is one pool, whatever the kernel says. */
static enum holder_order order_choose(const struct gpu_info *info, int32_t heap)
{
    if (heap < 0 || (uint32_t)heap >= info->heap_count || info->unified)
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
    /* The failure's own, which the ledger has taken in; or, if its layer had none, the latest. */
    const uint64_t budget = has_heap ? gpu.budgets[heap] : 0;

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
        .simulated = failure->flags & FAILURE_SIMULATED,
    };
}

/* Snapshots are large, so a crowd of failures gets only a few. */
static bool failure_recorder_admit_snapshot(struct failure_recorder *failures, int64_t time)
{
    if (time_second(time) > failures->snapshot_second) {
        failures->snapshot_second = time_second(time);
        failures->snapshots = 0;
    }
    return failures->snapshots++ < SNAPSHOTS_PER_SECOND;
}

static bool row_is_like(const struct history_failure *row, const struct gpu *gpu,
                        const struct change *failure)
{
    return row->gpu == gpu_status(gpu).id && row->heap == failure->heap &&
           row->size == failure->size;
}

/* A retry loop raises one alert, however long it lasts. */
static bool failure_log_goes_on(const struct failure_log *log, const struct gpu *gpu,
                                const struct change *failure, int64_t time)
{
    const struct history_failure *row = log->last ? &log->last->row : NULL;

    return row && !row->simulated && time - row->last_time < NS_PER_MINUTE &&
           (log->rows >= ROWS_PER_MINUTE || row_is_like(row, gpu, failure));
}

/* A retry loop makes one row a minute. Failures that differ are merged too, after a few rows. */
static bool failure_log_merges(const struct failure_log *log, const struct gpu *gpu,
                               const struct change *failure, int64_t time)
{
    if (!log->last || time - log->minute >= NS_PER_MINUTE)
        return false;

    const struct history_failure *row = &log->last->row;
    /* A true failure never hides in a simulated one's row. */
    if (row->simulated && !(failure->flags & FAILURE_SIMULATED))
        return false;
    return log->rows >= ROWS_PER_MINUTE || row_is_like(row, gpu, failure);
}

static void recent_failure_merge(struct recent_failure *recent, const struct change *failure,
                                 int64_t time)
{
    recent->row.count = count_add(recent->row.count, failure->count);
    recent->row.last_time = max_i64(recent->row.last_time, time);
    recent->is_changed = true;
}

bool failure_recorder_count(struct failure_recorder *failures, struct failure_log *log,
                            const struct gpu *gpu, const struct change *failure)
{
    const int64_t time = history_time(failures->history, failure->time);

    if (!failure_log_merges(log, gpu, failure, time) ||
        time_second(time) > log->last->snapshot_second)
        return false;
    recent_failure_merge(log->last, failure, time);
    return true;
}

/* Users may ask who held what at a row's last repeat, so that gets a snapshot too. */
static void failure_recorder_repeat(struct failure_recorder *failures,
                                    struct recent_failure *recent, const struct gpu *gpu,
                                    const struct change *failure, int64_t time)
{
    struct failure_snapshot snapshot;

    recent_failure_merge(recent, failure, time);
    recent->snapshot_second = time_second(time);
    if (!failure_recorder_admit_snapshot(failures, time))
        return;
    recent->row.last_snapshot = time;
    failure_recorder_put(failures, recent);
    failure_snapshot_take(&snapshot, failures->ledger, gpu, HOLDERS_BY_PSS);
    failure_snapshot_put_with_totals(&snapshot, failures->ledger, failures->history, time);
}

/* Makes it the log's last. NULL without memory. */
static struct recent_failure *failure_recorder_begin(struct failure_recorder *failures,
                                                     struct failure_log *log, int64_t time)
{
    struct recent_failure *recent = calloc(1, sizeof(*recent));
    struct failure_snapshot *snapshot = malloc(sizeof(*snapshot));
    if (!recent || !snapshot) {
        free(recent);
        free(snapshot);
        return NULL;
    }

    if (time - log->minute >= NS_PER_MINUTE) {
        log->minute = time;
        log->rows = 0;
    }
    failure_recorder_flush(failures, log);
    failure_log_clear(log);
    log->last = recent;
    log->rows++;
    recent->is_last = true;
    recent->snapshot = snapshot;
    recent->snapshot_second = time_second(time);

    if (failures->unsampled_count == UNSAMPLED_MAX)
        failure_recorder_drop_snapshot(
            failures, container_of(failures->unsampled.next, struct recent_failure, link));
    list_append(&failures->unsampled, &recent->link);
    failures->unsampled_count++;
    return recent;
}

void failure_recorder_add(struct failure_recorder *failures, struct failure_log *log,
                          const struct process_gpu *process_gpu, const struct change *failure)
{
    const struct gpu *gpu = process_gpu_status(process_gpu).gpu;
    int64_t time = history_time(failures->history, failure->time);

    if (failure_log_merges(log, gpu, failure, time)) {
        failure_recorder_repeat(failures, log->last, gpu, failure, time);
        return;
    }

    const bool is_news = !failure_log_goes_on(log, gpu, failure, time);
    /* The time is the row's key. */
    time = log->last ? max_i64(time, log->last->row.time + 1) : time;
    struct recent_failure *recent = failure_recorder_begin(failures, log, time);
    if (!recent)
        return;
    recent->time = failure->time;
    recent->row = failure_describe(process_gpu, failure);
    recent->row.time = recent->row.last_time = time;
    failure_snapshot_take(recent->snapshot, failures->ledger, gpu,
                          order_choose(gpu_status(gpu).info, recent->row.heap));
    failure_snapshot_list_holders(recent->snapshot, &recent->row, recent->names);
    if (is_news && !recent->row.simulated)
        alerts_announce(failures->alerts, &recent->row,
                        program_of(process_gpu_status(process_gpu).process), gpu);
    failure_recorder_put(failures, recent);

    recent->has_stored_snapshot = failure_recorder_admit_snapshot(failures, time);
    if (recent->has_stored_snapshot)
        failure_snapshot_put_with_totals(recent->snapshot, failures->ledger, failures->history,
                                         time);
}

void failure_recorder_expire(struct failure_recorder *failures, uint64_t now)
{
    list_for_each (struct recent_failure, recent, &failures->unsampled, link) {
        if (recent->time + SAMPLE_DELAY_MAX < now)
            failure_recorder_drop_snapshot(failures, recent);
    }
}

static void failure_recorder_resample_one(struct failure_recorder *failures,
                                          struct recent_failure *recent, uint64_t began)
{
    failure_snapshot_resample(recent->snapshot);
    failure_snapshot_list_holders(recent->snapshot, &recent->row, recent->names);
    recent->row.sampled = max_i64(history_time(failures->history, began), recent->row.time);
    failure_recorder_put(failures, recent);
    if (recent->has_stored_snapshot)
        failure_snapshot_put(recent->snapshot, failures->history, recent->row.time);
}

void failure_recorder_resample(struct failure_recorder *failures, uint64_t began)
{
    list_for_each (struct recent_failure, recent, &failures->unsampled, link) {
        if (recent->time > began)
            continue;
        if (recent->time + SAMPLE_DELAY_MAX >= began)
            failure_recorder_resample_one(failures, recent, began);
        failure_recorder_drop_snapshot(failures, recent);
    }
}
