#include "daemon/recorder/recorder.h"

#include "daemon/base/annex.h"
#include "daemon/ledger/ledger.h"

#include <malloc.h>
#include <string.h>

enum {
    COMMIT_PERIOD_MS = 1000,
    HEARTBEAT_PERIOD_MS = 60000,
    FAILURE_ROWS_PER_MINUTE = 16,
};

#define NS_PER_MINUTE (60 * NS_PER_S)

/* The recorder's part of a program. A zeroed one has had nothing recorded. */
struct run_state {
    struct annex annex;
    int64_t key;
    /* The last row of failures, which later ones may fold into. */
    int64_t failed_at, failed_last;
    uint64_t failure_count, failure_size;
    uint32_t failure_gpu;
    int32_t failure_heap;
    bool failure_changed;
    int64_t failure_minute;
    uint32_t failure_rows; /* in that minute */
};

static void recorder_put_meter(struct recorder *recorder, struct meter *meter, int32_t gpu,
                               int32_t heap)
{
    if (!meter->changed && !recorder->restating)
        return;
    const struct history_sample sample = {
        .second = recorder->second,
        .gpu = gpu,
        .heap = heap,
        .used = meter->value,
        .peak = meter_take_high(meter),
    };
    history_put_sample(recorder->history, &sample);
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
        .heap_count = gpu->info.heap_count,
    };
    memcpy(row.uuid, gpu->info.uuid, UUID_SIZE);
    for (uint32_t heap = 0; heap < row.heap_count; heap++) {
        row.heaps[heap].size = gpu->info.heaps[heap].size;
        row.heaps[heap].device_local = gpu->info.heaps[heap].device_local;
    }
    history_put_gpu(recorder->history, &row);
    recorder->has_rows = true;
}

static void recorder_put_run(struct recorder *recorder, const struct program *program,
                             struct run_state *run, int64_t ended)
{
    struct history *history = recorder->history;
    const struct process *process = &program->process;

    /* The token is the process's own choice; with the uid in, it cannot name another's run. */
    const uint64_t identity = (uint64_t)process->uid << 32 | process->pid;
    const uint64_t key = hash_mix(hash_mix(0, program->token) >> 1, identity);
    run->key = (int64_t)(key >> 1 | 1);

    const struct history_run row = {
        .key = run->key,
        .pid = process->pid,
        .uid = process->uid,
        .name = program->name,
        .unit = program->unit,
        .application = program->application,
        .engine = program->engine,
        .source = program_source(program),
        .started = history_time(history, program->started),
        .ended = ended,
        .peak = process->totals.peak,
        .leaked = process->totals.leaked,
        .allocations = process->totals.allocations,
        .failures = process->totals.failures,
        .folded = process->totals.folded,
        .incomplete = process->totals.incomplete,
    };
    history_put_run(history, &row);
    recorder->has_rows = true;
}

static struct history_failure failure_row(const struct run_state *run)
{
    return (struct history_failure){
        .run = run->key,
        .time = run->failed_at,
        .last_time = run->failed_last,
        .count = run->failure_count,
        .gpu = run->failure_gpu,
        .heap = run->failure_heap,
        .size = run->failure_size,
    };
}

static void recorder_put_failure_count(struct recorder *recorder, struct run_state *run)
{
    if (run->failure_changed) {
        const struct history_failure row = failure_row(run);
        history_put_failure(recorder->history, &row);
        run->failure_changed = false;
    }
}

static void recorder_put_program(struct recorder *recorder, struct program *program, int64_t ended)
{
    struct process *process = &program->process;

    list_remove(&process->changed_link);
    struct run_state *run =
        process->stakes ? annex_obtain(&recorder->runs, program, sizeof(*run)) : NULL;
    if (!run)
        return;
    recorder_put_run(recorder, program, run, ended);
    recorder_put_failure_count(recorder, run);

    const uint64_t total_peak = meter_take_high(&process->rss);
    for (struct stake *stake = process->stakes; stake; stake = stake->next) {
        const struct history_run_sample sample = {
            .second = recorder->second,
            .run = run->key,
            .gpu = stake->gpu->id,
            .rss = stake->rss.value,
            .peak = meter_take_high(&stake->rss),
            .pss = stake->pss,
            .shared = stake->shared,
            .internal = process->internal_known ? (int64_t)stake->internal : -1,
            .total_peak = total_peak,
            .peak_so_far = process->totals.peak,
            .failures_so_far = process->totals.failures,
            .has_device = !list_is_empty(&process->devices),
        };
        recorder_put_gpu_info(recorder, stake->gpu);
        history_put_run_sample(recorder->history, &sample);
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
    if (time >= recorder->second_ends) {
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
        malloc_trim(0);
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
    annexes_clear(&recorder->runs);
    uv_close((uv_handle_t *)&recorder->timer, NULL);
}

/* Keeps the row's holders in order, largest first. */
static void failure_add_holder(struct history_failure *row, const struct process *process,
                               uint64_t pss)
{
    uint32_t place = row->holder_count;

    if (row->holder_count < HISTORY_HOLDERS_MAX)
        row->holder_count++;
    for (; place > 0 && row->holders[place - 1].pss < pss; place--)
        if (place < HISTORY_HOLDERS_MAX)
            row->holders[place] = row->holders[place - 1];
    if (place == HISTORY_HOLDERS_MAX)
        return;
    row->holders[place].pid = process->pid;
    row->holders[place].uid = process->uid;
    row->holders[place].name = program_of(process)->name;
    row->holders[place].pss = pss;
}

static void recorder_put_failure(struct recorder *recorder, const struct run_state *run,
                                 struct gpu *gpu)
{
    struct history_failure row = failure_row(run);

    row.gpu_used = gpu->used.value;
    list_for_each (struct process, process, &recorder->intake->ledger->processes, link)
        for (const struct stake *stake = process->stakes; stake; stake = stake->next)
            if (stake->gpu == gpu && stake->pss)
                failure_add_holder(&row, process, stake->pss);
    recorder_put_gpu_info(recorder, gpu);
    history_put_failure(recorder->history, &row);
}

/* A retry loop makes one row a minute; failures that differ get a few rows, then fold too. */
static void recorder_on_failure(struct recorder *recorder, struct program *program,
                                const struct change *failure)
{
    const struct device *device = process_find_device(&program->process, failure->device);
    struct run_state *run = annex_obtain(&recorder->runs, program, sizeof(*run));
    if (!device || !run)
        return;
    struct gpu *gpu = device->stake->gpu;
    const int64_t time = history_time(recorder->history, failure->time);

    if (time - run->failure_minute >= NS_PER_MINUTE) {
        run->failure_minute = time;
        run->failure_rows = 0;
    }
    const bool repeats = run->failure_rows > 0 && run->failure_gpu == gpu->id &&
                         run->failure_heap == failure->heap && run->failure_size == failure->size;
    if (repeats || run->failure_rows == FAILURE_ROWS_PER_MINUTE) {
        run->failure_count = count_add(run->failure_count, failure->count);
        run->failed_last = time > run->failed_last ? time : run->failed_last;
        run->failure_changed = true;
        return;
    }

    recorder_put_run(recorder, program, run, 0);
    recorder_put_failure_count(recorder, run);
    run->failure_rows++;
    /* The time is the row's key. */
    run->failed_at = run->failed_last = time > run->failed_at ? time : run->failed_at + 1;
    run->failure_count = failure->count;
    run->failure_gpu = gpu->id;
    run->failure_heap = failure->heap; // NOLINT(bugprone-signed-char-misuse): it is a number
    run->failure_size = failure->size;
    recorder_put_failure(recorder, run, gpu);
}

static void recorder_on_exit(struct recorder *recorder, struct program *program, uint64_t time)
{
    const int64_t ended = history_time(recorder->history, max_u64(time, program->started));
    const int64_t second_began = recorder->second * NS_PER_S;

    /* News that came late is recorded in the present second, and a run ends after its samples. */
    recorder_put_program(recorder, program, ended > second_began ? ended : second_began);
    annex_free(&recorder->runs, annex_find(&recorder->runs, program));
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
    if (change->kind == CHANGE_FAILURE)
        recorder_on_failure(container_of(observer, struct recorder, observer), program, change);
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
    annexes_init(&recorder->runs);
    intake_observe(intake, &recorder->observer);
    uv_timer_init(loop, &recorder->timer);
    recorder_set_second(recorder, clock_ns(CLOCK_MONOTONIC));
    /* Not at once: until the layers have found this daemon, a total of zero would be false. */
    recorder_restate(recorder);
}
