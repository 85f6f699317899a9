#include "daemon/recorder/recorder.h"

#include "daemon/base/side_table.h"
#include "daemon/ledger/api/ledger.h"

enum {
    COMMIT_PERIOD_MS = 1000,
    HEARTBEAT_PERIOD_MS = 60000,
};

/* The recorder's part of a program. A zeroed one has had nothing recorded. */
struct run_state {
    struct map_entry entry;
    struct failure_log failures;
};

/* `gpu` is NULL for the system's total. */
static void recorder_put_meter(struct recorder *recorder, const struct meter *meter,
                               const struct gpu *gpu, int32_t heap)
{
    const struct meter reading = peak_reader_read(&recorder->peaks, meter);
    if (!reading.changed && !recorder->restating)
        return;

    struct history_point point = total_point_of(gpu, heap, reading.value);
    point.second = recorder->second;
    point.peak = reading.high;
    history_put_point(recorder->history, &point);
    recorder->has_rows = true;
}

static void recorder_put_scanner(struct recorder *recorder, uint64_t time)
{
    recorder->has_scanner = ledger_status(recorder->intake->ledger).has_scanner;
    history_put_scanner(recorder->history, &(struct history_scanner){
                                               history_time(recorder->history, time),
                                               recorder->has_scanner,
                                           });
    recorder->has_rows = true;
}

static void recorder_put_unheld(struct recorder *recorder)
{
    const int64_t size = unheld_size(&recorder->intake->unheld, recorder->intake->ledger);
    if (size == recorder->unheld && (size == FIGURE_UNKNOWN || !recorder->restating))
        return;

    struct history_point point = total_point_of(NULL, HISTORY_UNHELD, (uint64_t)max_i64(size, 0));
    point.second = recorder->second;
    point.peak = point.used;
    point.has_parts = true;
    point.parts = figures_unknown();
    point.parts.of[FIGURE_OTHER] = recorder->unheld = size;
    history_put_point(recorder->history, &point);
    recorder->has_rows = true;
}

static bool recorder_lacks(const struct recorder *recorder, uint64_t generation)
{
    return recorder->restating || generation > recorder->generation;
}

static void recorder_put_gpu_info(struct recorder *recorder, const struct gpu_status *gpu)
{
    history_put_gpu(recorder->history, &(struct history_gpu){gpu->id, *gpu->info});
    recorder->has_rows = true;
}

static void recorder_put_program(struct recorder *recorder, const struct program *program,
                                 int64_t ended)
{
    const struct process *process = program->process;
    struct run_state *run = process_next_gpu(process, NULL)
                                ? side_table_obtain(&recorder->runs, program, sizeof(*run))
                                : NULL;
    if (!run)
        return;

    struct history_run row = run_of(program);
    row.started = history_time(recorder->history, program->started);
    row.ended = ended;
    history_put_run(recorder->history, &row);
    recorder->has_rows = true;
    failure_recorder_flush(&recorder->failures, &run->failures);

    const uint64_t total_peak =
        peak_reader_read(&recorder->peaks, process_status(process).rss).high;
    process_for_each_gpu (process_gpu, process) {
        const struct process_gpu_status status = process_gpu_status(process_gpu);
        const struct gpu_status gpu = gpu_status(status.gpu);
        struct history_run_point point = run_point_of(process_gpu);

        point.second = recorder->second;
        point.peak = peak_reader_read(&recorder->peaks, status.rss).high;
        point.total_peak = total_peak;
        /* A program can end between two flushes, on a GPU that history has not heard of. */
        if (ended && gpu.generation > recorder->generation)
            recorder_put_gpu_info(recorder, &gpu);
        history_put_run_point(recorder->history, &point);
    }
}

void recorder_flush(struct recorder *recorder)
{
    struct ledger *ledger = recorder->intake->ledger;

    ledger_settle(ledger);
    recorder_put_meter(recorder, ledger_status(ledger).used, NULL, HISTORY_ALL);
    recorder_put_unheld(recorder);
    ledger_for_each_gpu (gpu, ledger) {
        const struct gpu_status status = gpu_status(gpu);
        if (!status.seen)
            continue;
        if (recorder_lacks(recorder, status.generation))
            recorder_put_gpu_info(recorder, &status);
        recorder_put_meter(recorder, status.used, gpu, HISTORY_ALL);
        for (uint32_t heap = 0; heap < status.info->heap_count; heap++)
            recorder_put_meter(recorder, &status.heaps[heap], gpu, (int32_t)heap);
    }
    ledger_for_each_process (process, ledger)
        if (recorder_lacks(recorder, process_status(process).generation))
            recorder_put_program(recorder, program_of(process), 0);
    recorder->generation = ledger_status(ledger).generation;
    recorder->restating = false;
}

/* It goes by the history clock, which unlike `time` runs on while the machine is suspended. */
static void recorder_advance(struct recorder *recorder, uint64_t time)
{
    const int64_t now = history_time(recorder->history, time);

    if (now >= (recorder->second + 1) * NS_PER_S) {
        recorder_flush(recorder);
        recorder->second = time_second(now);
    }
}

static void recorder_on_timer(uv_timer_t *timer)
{
    struct recorder *recorder = container_of(timer, struct recorder, timer);
    const uint64_t now = clock_ns(CLOCK_MONOTONIC);

    if (recorder->restate_due) {
        /* With changes still queued, it is they that move time on. */
        if (recorder->intake->sequencer.count == 0)
            recorder_advance(recorder, now);
        recorder_put_scanner(recorder, now);
        recorder->restating = true;
        recorder->restate_due = false;
    }
    if (!recorder->commit_due)
        failure_recorder_expire(&recorder->failures, now);
    recorder_flush(recorder);
    history_commit(recorder->history);
    recorder->has_rows = false;
    recorder->commit_due = false;
    uv_timer_start(timer, recorder_on_timer, HEARTBEAT_PERIOD_MS, 0);
}

static void recorder_schedule(struct recorder *recorder)
{
    const bool news = recorder->has_rows || recorder->restate_due ||
                      ledger_status(recorder->intake->ledger).generation > recorder->generation;
    if (news && !recorder->commit_due) {
        recorder->commit_due = true;
        uv_timer_start(&recorder->timer, recorder_on_timer, COMMIT_PERIOD_MS, 0);
    }
}

void recorder_restate(struct recorder *recorder)
{
    recorder->restate_due = true;
    recorder_schedule(recorder);
}

void recorder_raise(struct recorder *recorder, struct history_failure row,
                    const struct program *program, const struct gpu *gpu)
{
    recorder_flush(recorder);
    alerts_raise(&recorder->alerts, row, program, gpu);
    recorder->has_rows = true;
    recorder_schedule(recorder);
}

void recorder_close(struct recorder *recorder)
{
    recorder_flush(recorder);
    history_commit(recorder->history);
    recorder->commit_due = true;
    map_for_each (struct run_state, run, &recorder->runs)
        failure_log_clear(&run->failures);
    failure_recorder_expire(&recorder->failures, UINT64_MAX);
    map_clear(&recorder->runs);
    alerts_clear(&recorder->alerts);
    peak_reader_close(&recorder->peaks);
    waking_close(&recorder->waking);
    uv_close((uv_handle_t *)&recorder->timer, NULL);
}

static void recorder_on_failure(struct recorder *recorder, struct program *program,
                                const struct change *reported)
{
    const struct device *device = process_find_device(program->process, reported->device);
    struct run_state *run = side_table_obtain(&recorder->runs, program, sizeof(*run));
    if (!device || !run)
        return;

    struct change failure = *reported;
    failure.heap = device_heap(device, reported->heap);
    if (failure_recorder_count(&recorder->failures, &run->failures, device_status(device).gpu,
                               &failure))
        return;
    recorder_flush(recorder);
    failure_recorder_add(&recorder->failures, &run->failures, device_status(device).process_gpu,
                         &failure);
    recorder->has_rows = true;
}

static void recorder_on_exit(struct recorder *recorder, struct program *program, uint64_t time)
{
    const int64_t ended = history_time(recorder->history, max_u64(time, program->started));
    const int64_t second_began = recorder->second * NS_PER_S;

    /* News that came late is recorded in the present second, and a run ends after its points. */
    recorder_put_program(recorder, program, ended > second_began ? ended : second_began);

    struct run_state *run = side_table_find(&recorder->runs, program);
    if (run)
        failure_log_clear(&run->failures);
    side_table_remove(&recorder->runs, program);
}

static void recorder_before_change(struct observer *observer, struct program *program,
                                   const struct change *change)
{
    struct recorder *recorder = container_of(observer, struct recorder, observer);

    recorder_advance(recorder, change->time);
    if (change->kind == CHANGE_EXIT)
        recorder_on_exit(recorder, program, change->time);
}

static void recorder_after_change(struct observer *observer, struct program *program,
                                  const struct change *change)
{
    struct recorder *recorder = container_of(observer, struct recorder, observer);

    if (change->kind == CHANGE_FAILURE)
        recorder_on_failure(recorder, program, change);
    if (change->kind == (recorder->has_scanner ? CHANGE_SCANNER_GONE : CHANGE_SCAN_END))
        recorder_put_scanner(recorder, change->time);
    if (change->kind == CHANGE_SCAN_END || change->kind == CHANGE_SCANNER_GONE)
        recorder_put_unheld(recorder);
    if (change->kind == CHANGE_SCAN_END && recorder->failures.unsampled_count) {
        recorder_flush(recorder);
        failure_recorder_resample(&recorder->failures, change->latest);
        recorder->has_rows = true;
    }
}

static void recorder_on_release(struct observer *observer)
{
    recorder_schedule(container_of(observer, struct recorder, observer));
}

void recorder_open(struct recorder *recorder, uv_loop_t *loop, struct intake *intake,
                   struct history *history)
{
    *recorder = (struct recorder){
        .observer = {.hears_record_changes = true,
                     .before_change = recorder_before_change,
                     .after_change = recorder_after_change,
                     .on_release = recorder_on_release},
        .intake = intake,
        .history = history,
        .unheld = FIGURE_UNKNOWN,
        .second = time_second(history_time(history, clock_ns(CLOCK_MONOTONIC))),
    };
    map_init(&recorder->runs);
    peak_reader_open(&recorder->peaks, intake->ledger);
    alerts_init(&recorder->alerts, intake->ledger, history);
    failure_recorder_init(&recorder->failures, intake->ledger, history, &recorder->alerts);
    intake_observe(intake, &recorder->observer);
    waking_open(&recorder->waking, loop, history);
    uv_timer_init(loop, &recorder->timer);
    /* Not at once: until the layers have found this daemon, a total of zero would be false. */
    recorder_restate(recorder);
}
