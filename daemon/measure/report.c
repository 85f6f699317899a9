/* Turns a measurement's state into its report. */
#include "common/array.h"
#include "daemon/measure/state.h"

#include <string.h>

enum {
    /* A large report takes the memory that its processes have left, which lies in small pieces. */
    ARENA_BLOCK_SIZE = 3000
};

static bool summary_is_higher(const void *a, const void *b)
{
    return ((const struct program_summary *)a)->peak > ((const struct program_summary *)b)->peak;
}

void summaries_offer(struct summaries *summaries, const struct measurement *measurement,
                     const struct measured_program *measured)
{
    const struct program *program = side_table_owner(measured);
    struct program_summary summary = {.pid = program->pid, .peak = measured->peak};

    program_label(program, measurement->connection->peer.uid, summary.label);
    memcpy(summary.name, program->name, TEXT_SIZE);
    array_insert_in_order(summaries->all, &summaries->count, MEASUREMENT_SUMMARIES_MAX, &summary,
                          sizeof(summary), summary_is_higher);
}

static void report_programs(Wire__WatchReport *report, struct measurement *measurement,
                            struct arena *arena)
{
    struct summaries *summaries = arena_array(arena, 1, sizeof(*summaries));
    if (!summaries)
        return;

    *summaries = measurement->exited;
    map_for_each (struct measured_program, measured, &measurement->programs) {
        if (!measured->has_layer)
            continue;
        summaries_offer(summaries, measurement, measured);
        measured_tell_roster(measurement, measured);
        report->running += measured->connected;
    }
    report->members = arena_messages(arena, &wire__watched_process__descriptor, summaries->count);
    for (size_t i = 0; report->members && i < summaries->count; i++) {
        Wire__WatchedProcess *out = report->members[report->n_members++];
        out->pid = summaries->all[i].pid;
        out->peak = summaries->all[i].peak;
        out->name = summaries->all[i].name;
        out->label = summaries->all[i].label;
    }
    roster_report(&measurement->roster, report, arena);
    report->processes = measurement->program_count;
    report->pids = arena_array(arena, measurement->pid_count, sizeof(*report->pids));
    for (size_t i = 0; report->pids && i < measurement->pid_count; i++)
        report->pids[report->n_pids++] = measurement->pids[i];
    report->peer_pid = measurement->pid_count == measurement->program_count
                           ? measurement->connection->peer.pid
                           : 0;
}

/* With the objects of descendants that are still running. */
static void report_largest(Wire__WatchReport *report, struct measurement *measurement,
                           struct arena *arena)
{
    struct object_list *largest = arena_array(arena, 1, sizeof(*largest));
    if (!largest)
        return;

    *largest = measurement->largest;
    map_for_each (struct measured_program, measured, &measurement->programs) {
        const struct program *program = side_table_owner(measured);
        if (!measured->visible)
            continue;
        process_for_each_memory_record(record,
                                       program->process) if (record_is_layers_memory(record))
            object_list_offer(largest, record, NULL, &measurement->inventory);
    }
    report->n_largest = object_list_report(largest, &report->largest, arena);
}

static void report_heaps(Wire__WatchReport *report, const struct process_set *set,
                         struct arena *arena)
{
    report->heaps = arena_messages(arena, &wire__heap_peak__descriptor, SET_GPUS_MAX * HEAPS_MAX);

    for (size_t i = 0; report->heaps && i < SET_GPUS_MAX && set->gpus[i].gpu; i++) {
        const struct gpu_status gpu = gpu_status(set->gpus[i].gpu);
        for (uint32_t heap = 0; heap < HEAPS_MAX; heap++) {
            if (!set->gpus[i].heaps[heap].high)
                continue;
            Wire__HeapPeak *out = report->heaps[report->n_heaps++];
            out->gpu = gpu.id;
            out->gpu_name = (char *)gpu.info->name;
            out->heap = heap;
            out->device_local = gpu.info->heaps[heap].device_local;
            out->peak = set->gpus[i].heaps[heap].high;
            out->size = gpu.info->heaps[heap].size;
        }
    }
    report->device_local_peak = set->placed[PLACE_DEVICE].high;
    report->host_peak = set->placed[PLACE_HOST].high;
}

static void report_failures(Wire__WatchReport *report, struct measurement *measurement,
                            struct arena *arena)
{
    report->failures = measurement->totals.failures;
    report->failed = arena_array(arena, MEASUREMENT_FAILURES_MAX, sizeof(void *));
    for (size_t i = 0; report->failed && i < measurement->failure_count; i++) {
        struct failure_sum *failure = &measurement->failures[i];
        failure->row.site = sites_refer(&measurement->sites, failure->site);
        report->failed[report->n_failed++] = &failure->row;
    }
}

static void report_leaks(Wire__WatchReport *report, const struct measurement *measurement,
                         struct arena *arena)
{
    report->leaked = excess_u64(measurement->totals.leaked, measurement->leaked_again);
    report->leaked_count = measurement->leaked_count;
    report->held_at_exit = measurement->held_at_exit;
    report->n_leaks = object_list_report(&measurement->leaks, &report->leaks, arena);
    report->n_leak_contents =
        object_list_report_contents(&measurement->leaks, &report->leak_contents, arena);
}

static void report_times(Wire__WatchReport *report, struct measurement *measurement,
                         const struct intake *intake, struct arena *arena)
{
    struct timeline *timeline = &measurement->timeline;
    struct steps steps = measurement->steps;

    /* A peak that only a layer's totals told of is dated by them. */
    if (report->peak > timeline->peak)
        timeline_raise(timeline, measurement->high_offset, report->peak);
    report->started = intake_wall_time(intake, measurement->began);
    report->duration = measurement_offset(measurement, clock_ns(CLOCK_MONOTONIC));
    report->peak_offset = timeline->peak_offset;
    report->n_timeline =
        timeline_report(timeline, report->duration, report->bound_peak, &report->timeline, arena);

    map_for_each (struct measured_program, measured, &measurement->programs)
        measured_offer_step(measurement, measured, &steps);
    steps_report(&steps, &measurement->sites, report, arena);
}

static void report_certainty(Wire__WatchReport *report, const struct measurement *measurement,
                             const struct query *query)
{
    report->detailed = true;
    report->blind_spots = measurement->blind_spots;
    if (measurement->totals.incomplete &&
        !(measurement->blind_spots & WIRE__BLIND_SPOT__BLIND_SPOT_UNSENT))
        report->blind_spots |= WIRE__BLIND_SPOT__BLIND_SPOT_LIMIT;
    if (query->behind)
        report->blind_spots |= WIRE__BLIND_SPOT__BLIND_SPOT_UNREAD;
    report->incomplete = report->blind_spots != 0;

    report->peak_at_most = max_u64(report->peak, measurement->peak_bound.high);
    if (report->peak_at_most > report->peak)
        report->doubt = measurement->peak_bound.doubt;
    report->resources_followed = !measurement->resources_unfollowed;
    report->resources_incomplete = measurement->totals.resources_incomplete;
}

/* All that is quick to tell is of this moment, as are the stocks from which the rest is made. */
static Wire__WatchReport *report_begin(struct measurement *measurement, struct query *query)
{
    struct arena *arena = &query->arena;
    Wire__WatchReport *report = arena_message(arena, &wire__watch_report__descriptor);
    if (!report)
        return NULL;

    arena->block_size = ARENA_BLOCK_SIZE;
    report->peak = measurement->set.used.high;
    report->allocations = measurement->totals.allocations;
    report->internal_peak =
        measurement->internal_known ? (int64_t)measurement->set.internal.high : -1;
    report_certainty(report, measurement, query);
    peak_sum_begin(&measurement->peak_sum, &measurement->inventory, report);
    measurement->undestroyed = labels_list_undestroyed(&measurement->inventory.labels, arena);
    measurement->report_stage = 0;
    report_times(report, measurement, query->intake, arena);
    report_programs(report, measurement, arena);
    report_heaps(report, &measurement->set, arena);
    report_failures(report, measurement, arena);
    report_leaks(report, measurement, arena);
    report_largest(report, measurement, arena);
    sampled_report(measurement, report, arena);
    if (measurement->attachment.pid)
        attachment_begin_report(measurement, report, arena);
    return report;
}

static void report_release_stocks(struct measurement *measurement)
{
    peak_sum_clear(&measurement->peak_sum);
    attachment_clear_report(&measurement->attachment);
}

/* Those that cannot be stopped halfway each take a few milliseconds at most. */
enum stage {
    STAGE_SORT_UNDESTROYED,
    STAGE_LIST_UNDESTROYED,
    STAGE_SUM_PEAK,
    STAGE_LIST_PEAK,
    STAGE_SUM_ATTACHMENT,
    STAGE_LIST_ATTACHMENT,
    STAGE_RELEASE_STOCKS,
    STAGE_COUNT,
};

/* Returns false if the slice was over first, or memory has run out. */
static bool report_advance_stage(Wire__WatchReport *report, struct measurement *measurement,
                                 struct arena *arena, struct slice *slice)
{
    struct undestroyed *undestroyed = &measurement->undestroyed;

    switch (measurement->report_stage) {
    case STAGE_SORT_UNDESTROYED:
        return group_list_sort(&undestroyed->named, slice) &&
               group_list_sort(&undestroyed->alike, slice);
    case STAGE_LIST_UNDESTROYED:
        report->n_undestroyed =
            group_list_report_sums(&undestroyed->named, &report->undestroyed, arena);
        report->n_undestroyed_groups = group_list_report(&undestroyed->alike, &measurement->sites,
                                                         &report->undestroyed_groups, arena);
        return true;
    case STAGE_SUM_PEAK:
        return peak_sum_advance(&measurement->peak_sum, &measurement->inventory, arena, slice);
    case STAGE_LIST_PEAK:
        peak_sum_report(&measurement->peak_sum, &measurement->sites, report, arena);
        return true;
    case STAGE_SUM_ATTACHMENT:
        return !report->attached || attachment_advance_report(measurement, arena, slice);
    case STAGE_LIST_ATTACHMENT:
        if (report->attached)
            attachment_report(measurement, report, arena);
        return true;
    default:
        report_release_stocks(measurement);
        return true;
    }
}

/* Returns false if the slice is over. Even after the last stage, sending waits for the next. */
static bool report_advance(Wire__WatchReport *report, struct measurement *measurement,
                           struct arena *arena, struct slice *slice)
{
    while (!arena->failed && !slice_spend(slice, SLICE_STEPS_PER_READING)) {
        if (measurement->report_stage == STAGE_COUNT)
            return true;
        measurement->report_stage += report_advance_stage(report, measurement, arena, slice);
    }
    return arena->failed;
}

static bool measurement_awaits_sweep(const struct measurement *measurement)
{
    map_for_each (struct measured_program, measured, &measurement->programs)
        if (((const struct program *)side_table_owner(measured))->disconnecting)
            return true;
    return false;
}

void measurement_answer(struct measurement *measurement, struct query *query)
{
    struct slice slice = slice_begin();

    query->unfinished = !query->progress && measurement_awaits_sweep(measurement);
    if (query->unfinished)
        return;
    Wire__WatchReport *report = query->progress =
        query->progress ?: report_begin(measurement, query);
    if (!report)
        return;

    query->unfinished = !query->request->watch_report->brief &&
                        !report_advance(report, measurement, &query->arena, &slice);
    if (query->unfinished)
        return;
    sites_report(&measurement->sites, report, &query->arena);
    report_release_stocks(measurement);
    query->reply.watch_report = report;
}
