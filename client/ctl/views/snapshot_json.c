#include "client/ctl/views/snapshot_json.h"

#include "client/ctl/output/emitter.h"
#include "common/util.h"
#include "proto/figures.h"

#include <string.h>

enum {
    UUID_SIZE = 16
};

static void put_uuid(struct emitter *out, ProtobufCBinaryData uuid)
{
    char text[2 + 2 * UUID_SIZE + 1] = "0x";

    for (size_t i = 0; uuid.len == UUID_SIZE && i < UUID_SIZE; i++)
        snprintf(text + 2 + 2 * i, 3, "%02x", uuid.data[i]);
    emitter_text(out, "uuid", uuid.len == UUID_SIZE ? text : "");
}

static void put_heap(struct emitter *out, const Wire__Heap *heap)
{
    emitter_number(out, "index", heap->index, true);
    emitter_number(out, "size", heap->size, true);
    emitter_boolean(out, "device_local", heap->device_local, true);
    emitter_number(out, "used", heap->used, true);
    emitter_number(out, "budget", heap->budget, heap->budget);
}

/* A figure was read at the scanner's latest sample, unless the daemon gives an earlier time. */
static void put_sampled(struct emitter *out, int64_t earlier, const Wire__Snapshot *snapshot,
                        bool is_sampled)
{
    emitter_time(out, "sampled",
                 is_sampled && snapshot->scanner ? earlier ?: snapshot->scanner->time : 0);
}

static void put_gpu(struct emitter *out, const Wire__Gpu *gpu, const struct listing *listing)
{
    emitter_number(out, "id", gpu->id, true);
    emitter_text(out, "name", gpu->name);
    put_uuid(out, gpu->uuid);
    emitter_text(out, "pci", gpu->pci);
    emitter_text(out, "driver", gpu->driver);
    emitter_number(out, "used", gpu->used, true);
    emitter_bytes(out, "device_local", gpu->device_local);
    emitter_bytes(out, "host", gpu->host);
    emitter_bytes(out, "kernel_used", gpu->kernel_used);
    emitter_bytes(out, "kernel_size", gpu->kernel_size);
    emitter_bytes(out, "unaccounted", gpu->unaccounted);
    emitter_boolean(out, "unplaced", gpu->unplaced, true);
    emitter_boolean(out, "asleep", gpu->asleep, listing->snapshot.scanner);
    EMITTER_OBJECTS(out, "heaps", gpu->heaps, gpu->n_heaps, put_heap);
    emitter_number(out, "allocations", gpu->allocations, listing->live);
    emitter_number(out, "failures", gpu->failures, listing->live);
    emitter_boolean(out, "unified", gpu->unified, true);
    emitter_bytes(out, "spilled", gpu->spilled);
    emitter_bytes(out, "kernel_reserved", gpu->kernel_reserved);
    put_sampled(out, gpu->sampled, &listing->snapshot, gpu->kernel_used);
}

/* The figures that have a column and, with `bounds`, whether each that can be a bound is one. */
static void put_figures(struct emitter *out, const struct figures *figures, bool bounds, bool live)
{
    static const enum figure fixed_order[] = {
        FIGURE_RSS,   FIGURE_PSS,          FIGURE_PRIVATE, FIGURE_SHARED, FIGURE_INTERNAL,
        FIGURE_OTHER, FIGURE_DEVICE_LOCAL, FIGURE_HOST,    FIGURE_UNUSED,
    };
    enum figure order[FIGURE_COUNT];

    figure_order(order, fixed_order, ARRAY_SIZE(fixed_order));
    for (size_t i = 0; i < FIGURE_COLUMN_COUNT; i++)
        emitter_figure(out, figure_table[order[i]].name, figures->of[order[i]]);
    for (size_t i = 0; bounds && i < FIGURE_COLUMN_COUNT; i++) {
        const struct figure_info *info = &figure_table[order[i]];
        const bool is_bound = figure_is_bound(figures, order[i]);
        struct formatted key;
        if (info->bound == BOUND_NEVER)
            continue;
        stpcpy(stpcpy(key.text, info->name),
               info->bound == BOUND_LOWER ? "_is_lower_bound" : "_is_upper_bound");
        /* History does not keep whether a figure was exact. */
        emitter_boolean(out, key.text, is_bound,
                        is_bound || (live && figure_is_known(figures, order[i])));
    }
}

static void put_gpu_usage(struct emitter *out, const Wire__GpuUsage *gpu,
                          const Wire__Process *process)
{
    const struct figures figures = process_figures(process, gpu->usage);

    emitter_number(out, "gpu", gpu->gpu, true);
    put_figures(out, &figures, false, false);
}

static void put_device(struct emitter *out, const Wire__Device *device)
{
    emitter_number(out, "gpu", device->gpu, true);
    emitter_text(out, "source", device->source);
    emitter_text(out, "source_reason", device->source_reason);
    emitter_boolean(out, "addresses", device->addresses, true);
}

static void put_process(struct emitter *out, const Wire__Process *process,
                        const struct listing *listing, FILE *stream)
{
    const Wire__Usage *usage = process->usage;
    const struct figures figures = process_figures(process, usage);
    const bool live = listing->live, has_counts = process_has_used_vulkan(process);
    const bool has_size = !process_size_is_unknown(process);

    emitter_number(out, "pid", process->pid, true);
    emitter_number(out, "uid", process->uid, true);
    emitter_text(out, "name", process->name);
    emitter_text(out, "command", process->command);
    emitter_text(out, "unit", process->unit);
    emitter_text(out, "container", process->container);
    emitter_text(out, "pod", process->pod);
    emitter_text(out, "job", process->job);
    emitter_text(out, "source", process->source);
    put_figures(out, &figures, true, live);
    emitter_number(out, "peak", process->peak, has_size || process->peak);
    emitter_number(out, "failures", process->failures, has_counts);
    emitter_time(out, "started", process->started);
    emitter_text(out, "application", process->application);
    emitter_text(out, "engine", process->engine);
    /* Rows of history that have no classes of heap are too old to have estimates. */
    emitter_number(out, "estimated", usage->estimated,
                   has_size && (live || usage->device_local || usage->estimated));
    emitter_number(out, "allocations", process->allocations, live && has_counts);
    emitter_number(out, "folded", process->folded, live && has_counts);
    emitter_number(out, "leaked", process->leaked, live && has_counts);
    emitter_boolean(out, "incomplete", process->incomplete, true);
    emitter_boolean(out, "growing", bytes_or_zero(process->growth), process->growth);
    emitter_bytes(out, "growth", process->growth);
    emitter_number(out, "growth_seconds", process->growth_seconds, process->growth);
    put_sampled(out, process->sampled, &listing->snapshot, has_size && usage->other);

    EMITTER_OBJECTS(out, "gpus", process->gpus, process->n_gpus, put_gpu_usage, process);
    if (live)
        EMITTER_OBJECTS(out, "devices", process->devices, process->n_devices, put_device);
    else
        emitter_null(out, "devices");
    emitter_drain(out, stream);
}

static void put_group(struct emitter *out, const Wire__Group *group, const struct listing *listing)
{
    const struct figures figures = listing_group_figures(listing, group);
    const bool has_counts = group->without_vulkan < group->processes;

    if (listing->by == WIRE__GROUPING__GROUPING_USER) {
        emitter_number(out, "uid", group->uid, true);
        emitter_text(out, "user", format_user(group->uid).text);
    } else {
        emitter_text(out, group_by_name(listing->by), group_text(group, listing->by));
    }
    emitter_number(out, "processes", group->processes, true);
    put_figures(out, &figures, true, listing->live);
    emitter_figure(out, "estimated", figures.of[FIGURE_ESTIMATED]);
    emitter_number(out, "allocations", group->allocations, has_counts && !listing->summed);
    emitter_number(out, "failures", group->failures, has_counts);
    emitter_boolean(out, "incomplete", group->incomplete, true);
}

static void put_scanner(struct emitter *out, const Wire__ScannerStatus *scanner)
{
    if (!scanner) {
        emitter_null(out, "scanner");
        return;
    }
    emitter_open(out, "scanner", '{');
    emitter_text(out, "method", scanner->method);
    emitter_time(out, "time", scanner->time);
    emitter_boolean(out, "all_users", scanner->all_users, true);
    emitter_number(out, "uid", scanner->uid, !scanner->all_users);
    emitter_text(out, "bpf_fault", scanner->bpf_fault);
    emitter_text(out, "nvml_fault", scanner->nvml_fault);
    emitter_close(out, '}');
}

static void put_health(struct emitter *out, const Wire__Health *health)
{
    if (!health) {
        emitter_null(out, "health");
        return;
    }
    emitter_open(out, "health", '{');
    emitter_text(out, "version", health->version);
    emitter_time(out, "started", health->started);
    emitter_number(out, "connections", health->connections, true);
    emitter_number(out, "records", health->records, true);
    emitter_number(out, "events", health->events, true);
    emitter_number(out, "refusals", health->refusals, true);
    emitter_number(out, "protocol_errors", health->protocol_errors, true);
    emitter_text(out, "history_fault", health->history_fault);
    emitter_number(out, "history_bytes", health->history_bytes, true);
    emitter_close(out, '}');
}

int snapshot_json_print(const struct listing *listing, FILE *stream)
{
    const Wire__Snapshot *snapshot = &listing->snapshot;
    struct emitter out = emitter_begin();

    emitter_time(&out, "time", snapshot->time);
    emitter_number(&out, "used", snapshot->used, true);
    emitter_number(&out, "unheld", snapshot->unheld ? snapshot->unheld->size : 0, snapshot->unheld);
    EMITTER_OBJECTS(&out, "gpus", snapshot->gpus, snapshot->n_gpus, put_gpu, listing);
    if (listing->by != WIRE__GROUPING__GROUPING_NONE)
        EMITTER_OBJECTS(&out, "groups", snapshot->groups, snapshot->n_groups, put_group, listing);
    emitter_boolean(&out, "incomplete", snapshot->incomplete, true);
    emitter_boolean(&out, "restricted", snapshot->restricted, true);
    emitter_boolean(&out, "at_failure", snapshot->at_failure, true);
    emitter_boolean(&out, "scanned",
                    snapshot->scanner || snapshot->scanned == WIRE__SCANNED__SCANNED_YES,
                    listing->live || snapshot->scanned != WIRE__SCANNED__SCANNED_UNKNOWN);
    put_scanner(&out, snapshot->scanner);
    put_health(&out, snapshot->health);
    EMITTER_OBJECTS(&out, "processes", snapshot->processes, snapshot->n_processes, put_process,
                    listing, stream);
    return emitter_print(&out, stream);
}
