#include "daemon/query/watch_report.h"

#include "common/naming.h"
#include "common/text.h"
#include "daemon/ledger/record.h"
#include "daemon/query/watch_peak.h"

#include <stdio.h>

void summaries_offer(struct summaries *summaries, const struct watch *watch,
                     const struct watched *watched)
{
    const struct program *program = watched->annex.owner;
    const uint32_t uid = watch->connection->peer.uid;
    struct program_summary *all = summaries->all;
    char label[TEXT_SIZE];

    if (summaries->count == WATCH_SUMMARIES_MAX && all[summaries->count - 1].peak >= watched->peak)
        return;
    size_t place =
        summaries->count < WATCH_SUMMARIES_MAX ? summaries->count++ : summaries->count - 1;
    for (; place > 0 && all[place - 1].peak < watched->peak; place--)
        all[place] = all[place - 1];

    const bool readable =
        program->identity.command_is_public || uid == program->process.uid || uid == 0;
    naming_label(label, sizeof(label), program->name, readable ? program->identity.command : NULL);
    all[place].pid = program->process.pid;
    all[place].peak = watched->peak;
    text_clean(all[place].label, TEXT_SIZE, label);
    snprintf(all[place].name, TEXT_SIZE, "%s", program->name);
}

static void report_programs(Wire__WatchReport *report, const struct watch *watch,
                            struct arena *arena)
{
    struct summaries *summaries = arena_array(arena, 1, sizeof(*summaries));
    if (!summaries)
        return;

    *summaries = watch->exited;
    annex_for_each (struct watched, watched, &watch->programs) {
        summaries_offer(summaries, watch, watched);
        report->running += watched->connected;
    }
    report->members = arena_messages(arena, &wire__watched_process__descriptor, summaries->count);
    for (size_t i = 0; report->members && i < summaries->count; i++) {
        Wire__WatchedProcess *out = report->members[report->n_members++];
        out->pid = summaries->all[i].pid;
        out->peak = summaries->all[i].peak;
        out->name = summaries->all[i].name;
        out->label = summaries->all[i].label;
    }
    report->processes = watch->program_count;
    report->pids = watch->pids;
    report->n_pids = watch->pid_count;
    report->peer_pid = watch->pid_count == watch->program_count ? watch->connection->peer.pid : 0;
}

/* With the objects of descendants that are still running. */
static void report_largest(Wire__WatchReport *report, struct watch *watch, struct arena *arena)
{
    struct entries *largest = arena_array(arena, 1, sizeof(*largest));
    if (!largest)
        return;

    *largest = watch->largest;
    annex_for_each (struct watched, watched, &watch->programs) {
        const struct program *program = watched->annex.owner;
        if (!watched->visible)
            continue;
        process_for_each_record (record, &program->process)
            if (record_is_layers_memory(record))
                entries_offer(largest, record, NULL, &watch->inventory.labels);
    }
    report->n_largest = entries_report(largest, &report->largest, arena);
}

static void report_heaps(Wire__WatchReport *report, const struct group *group, struct arena *arena)
{
    report->heaps = arena_messages(arena, &wire__heap_peak__descriptor, GROUP_GPUS_MAX * HEAPS_MAX);

    for (size_t i = 0; report->heaps && i < GROUP_GPUS_MAX && group->gpus[i].gpu; i++) {
        const struct gpu *gpu = group->gpus[i].gpu;
        for (uint32_t heap = 0; heap < HEAPS_MAX; heap++) {
            if (!group->gpus[i].heaps[heap].high)
                continue;
            Wire__HeapPeak *out = report->heaps[report->n_heaps++];
            out->gpu = gpu->id;
            out->gpu_name = (char *)gpu->info.name;
            out->heap = heap;
            out->device_local = gpu->info.heaps[heap].device_local;
            out->peak = group->gpus[i].heaps[heap].high;
        }
    }
    report->device_local_peak = group->placed[PLACE_DEVICE].high;
    report->host_peak = group->placed[PLACE_HOST].high;
}

static void report_failures(Wire__WatchReport *report, struct watch *watch, struct arena *arena)
{
    report->failures = watch->totals.failures;
    report->failed = arena_array(arena, WATCH_FAILURES_MAX, sizeof(void *));
    for (size_t i = 0; report->failed && i < watch->failure_count; i++)
        report->failed[report->n_failed++] = &watch->failures[i];
}

static void report_leaks(Wire__WatchReport *report, const struct watch *watch, struct arena *arena)
{
    report->leaked = watch->totals.leaked - min_u64(watch->totals.leaked, watch->leaked_again);
    report->leaked_count = watch->leaked_count;
    report->held_at_exit = watch->held_at_exit;
    report->n_leaks = entries_report(&watch->leaks, &report->leaks, arena);
    report->n_leak_contents = entries_report_contents(&watch->leaks, &report->leak_contents, arena);
}

static void report_certainty(Wire__WatchReport *report, const struct watch *watch,
                             const struct query *query)
{
    report->detailed = true;
    report->blind_spots = watch->blind_spots;
    if (watch->totals.incomplete && !(watch->blind_spots & WIRE__BLIND_SPOT__BLIND_SPOT_UNSENT))
        report->blind_spots |= WIRE__BLIND_SPOT__BLIND_SPOT_LIMIT;
    if (query->behind)
        report->blind_spots |= WIRE__BLIND_SPOT__BLIND_SPOT_UNREAD;
    report->incomplete = report->blind_spots != 0;

    report->peak_at_most = max_u64(report->peak, watch->ceiling.high);
    if (report->peak_at_most > report->peak)
        report->doubt = watch->ceiling.doubt;
    report->resources_followed = !watch->resources_unfollowed;
    report->resources_incomplete = watch->totals.resources_incomplete;
}

void watch_answer(struct watch *watch, struct query *query)
{
    struct arena *arena = &query->arena;
    Wire__WatchReport *report = arena_message(arena, &wire__watch_report__descriptor);
    if (!report)
        return;

    report->peak = watch->group.used.high;
    report->allocations = watch->totals.allocations;
    report->internal_peak = watch->internal_known ? (int64_t)watch->group.internal.high : -1;
    report_certainty(report, watch, query);
    report_programs(report, watch, arena);
    report_heaps(report, &watch->group, arena);
    report_failures(report, watch, arena);
    report_leaks(report, watch, arena);
    report_largest(report, watch, arena);
    peak_report(&watch->inventory, &watch->sites.unknown, report, arena);
    sites_report(&watch->sites, report, arena);
    query->reply.watch_report = report;
}
