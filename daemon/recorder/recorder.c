#include "daemon/recorder/recorder.h"

#include "daemon/base/side_table.h"
#include "daemon/ledger/ledger.h"

#include <stdio.h>
#include <string.h>

enum {
    COMMIT_PERIOD_MS = 1000,
    HEARTBEAT_PERIOD_MS = 60000,
};

/* The recorder's part of a program. A zeroed one has had nothing recorded. */
struct run_state {
    struct side_entry entry;
    struct incident_log failures;
};

static void recorder_put_meter(struct recorder *recorder, struct meter *meter, int32_t gpu,
                               int32_t heap)
{
    if (!meter->changed && !recorder->restating)
        return;
    const struct history_point sample = {
        .second = recorder->second,
        .gpu = gpu,
        .heap = heap,
        .used = meter->value,
        .peak = meter_take_high(meter),
    };
    history_put_point(recorder->history, &sample);
    recorder->has_rows = true;
}

static void recorder_put_gpu_info(struct recorder *recorder, struct gpu *gpu)
{
    if (!gpu->info_changed)
        return;
    gpu->info_changed = false;

    struct history_gpu row = {
        .id = gpu->id,
        .name = gpu->info.name,
        .driver = gpu->info.driver,
        .drm_primary = gpu->info.drm_primary,
        .drm_render = gpu->info.drm_render,
        .unplaced = gpu->info.unplaced,
        .heap_count = gpu->info.heap_count,
    };
    memcpy(row.uuid, gpu->info.uuid, UUID_SIZE);
    snprintf(row.pci, sizeof(row.pci), "%s", gpu->info.pci);
    for (uint32_t heap = 0; heap < row.heap_count; heap++) {
        row.heaps[heap].size = gpu->info.heaps[heap].size;
        row.heaps[heap].device_local = gpu->info.heaps[heap].device_local;
    }
    history_put_gpu(recorder->history, &row);
    recorder->has_rows = true;
}

static void recorder_put_run(struct recorder *recorder, const struct program *program,
                             int64_t ended)
{
    struct history_run row = figures_of_run(recorder->intake->ledger, program);

    row.started = history_time(recorder->history, program->started);
    row.ended = ended;
    history_put_run(recorder->history, &row);
    recorder->has_rows = true;
}

static void recorder_put_program(struct recorder *recorder, struct program *program, int64_t ended)
{
    struct process *process = &program->process;

    list_remove(&process->changed_link);
    struct run_state *run =
        process->gpus ? side_table_obtain(&recorder->runs, program, sizeof(*run)) : NULL;
    if (!run)
        return;
    recorder_put_run(recorder, program, ended);
    incidents_flush(&recorder->incidents, &run->failures);

    const uint64_t total_peak = meter_take_high(&process->rss);
    for (struct process_gpu *process_gpu = process->gpus; process_gpu;
         process_gpu = process_gpu->next) {
        struct history_run_point sample =
            figures_of_process_gpu(recorder->intake->ledger, process_gpu);

        sample.second = recorder->second;
        sample.peak = meter_take_high(&process_gpu->rss);
        sample.total_peak = total_peak;
        recorder_put_gpu_info(recorder, process_gpu->gpu);
        history_put_run_point(recorder->history, &sample);
    }
}

void recorder_flush(struct recorder *recorder)
{
    struct ledger *ledger = recorder->intake->ledger;

    ledger_settle(ledger);
    recorder_put_meter(recorder, &ledger->used, HISTORY_ALL, HISTORY_ALL);
    list_for_each (struct gpu, gpu, &ledger->gpus, link) {
        gpu->info_changed |= recorder->restating && gpu->seen;
        recorder_put_gpu_info(recorder, gpu);
        if (!gpu->seen)
            continue;
        recorder_put_meter(recorder, &gpu->used, (int32_t)gpu->id, HISTORY_ALL);
        for (uint32_t heap = 0; heap < gpu->info.heap_count; heap++)
            recorder_put_meter(recorder, &gpu->heaps[heap], (int32_t)gpu->id, (int32_t)heap);
    }

    if (recorder->restating)
        list_for_each (struct process, process, &ledger->processes, link)
            recorder_put_program(recorder, program_of(process), 0);
    list_for_each (struct process, process, &ledger->changed, changed_link)
        recorder_put_program(recorder, program_of(process), 0);
    recorder->restating = false;
}

static void recorder_set_second(struct recorder *recorder, uint64_t time)
{
    const int64_t now = history_time(recorder->history, time);

    if (now / NS_PER_S > recorder->second)
        recorder->second = now / NS_PER_S;
    recorder->second_ends = time + (uint64_t)(NS_PER_S - now % NS_PER_S);
}

static void recorder_advance(struct recorder *recorder, uint64_t time)
{
    /* The monotonic clock stands still while the machine is suspended. */
    if (time >= recorder->second_ends ||
        history_time(recorder->history, time) / NS_PER_S > recorder->second) {
        recorder_flush(recorder);
        recorder_set_second(recorder, time);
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
        recorder->restating = true;
        recorder->restate_due = false;
    }
    if (!recorder->commit_due)
        incidents_expire(&recorder->incidents, now);
    recorder_flush(recorder);
    history_commit(recorder->history);
    recorder->has_rows = false;
    recorder->commit_due = false;
    uv_timer_start(timer, recorder_on_timer, HEARTBEAT_PERIOD_MS, 0);
}

static void recorder_schedule(struct recorder *recorder)
{
    const bool news = recorder->has_rows || recorder->restate_due ||
                      !list_is_empty(&recorder->intake->ledger->changed);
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

void recorder_close(struct recorder *recorder)
{
    recorder_flush(recorder);
    history_commit(recorder->history);
    recorder->commit_due = true;
    side_table_for_each (struct run_state, run, &recorder->runs)
        incident_log_clear(&run->failures);
    incidents_expire(&recorder->incidents, UINT64_MAX);
    side_table_clear(&recorder->runs);
    uv_close((uv_handle_t *)&recorder->timer, NULL);
}

static void recorder_on_failure(struct recorder *recorder, struct program *program,
                                const struct change *told)
{
    const struct device *device = process_find_device(&program->process, told->device);
    struct run_state *run = side_table_obtain(&recorder->runs, program, sizeof(*run));
    if (!device || !run)
        return;

    struct change failure = *told;
    failure.heap = device_heap(device, told->heap);
    if (incidents_count(&recorder->incidents, &run->failures, device->process_gpu->gpu, &failure))
        return;
    recorder_flush(recorder);
    incidents_add(&recorder->incidents, &run->failures, device->process_gpu, &failure);
    recorder->has_rows = true;
}

static void recorder_on_exit(struct recorder *recorder, struct program *program, uint64_t time)
{
    const int64_t ended = history_time(recorder->history, max_u64(time, program->started));
    const int64_t second_began = recorder->second * NS_PER_S;

    /* News that came late is recorded in the present second, and a run ends after its samples. */
    recorder_put_program(recorder, program, ended > second_began ? ended : second_began);

    struct run_state *run = side_table_find(&recorder->runs, program);
    if (run)
        incident_log_clear(&run->failures);
    side_table_remove(&recorder->runs, run);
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
    if (change->kind == CHANGE_SCAN_END && recorder->incidents.unsampled_count) {
        recorder_flush(recorder);
        incidents_resample(&recorder->incidents, change->latest);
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
        .observer = {.before_change = recorder_before_change,
                     .after_change = recorder_after_change,
                     .on_release = recorder_on_release},
        .intake = intake,
        .history = history,
    };
    side_table_init(&recorder->runs);
    incidents_init(&recorder->incidents, intake->ledger, history);
    intake_observe(intake, &recorder->observer);
    uv_timer_init(loop, &recorder->timer);
    recorder_set_second(recorder, clock_ns(CLOCK_MONOTONIC));
    /* Not at once: until the layers have found this daemon, a total of zero would be false. */
    recorder_restate(recorder);
}
