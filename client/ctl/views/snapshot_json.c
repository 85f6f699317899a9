#include "client/ctl/views/snapshot_json.h"

#include "client/ctl/output/emitter.h"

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

static void put_bytes(struct emitter *out, const char *key, const Wire__Bytes *bytes)
{
    emitter_number(out, key, bytes ? bytes->value : 0, bytes);
}

static void put_heap(struct emitter *out, const Wire__Heap *heap)
{
    emitter_open(out, NULL, '{');
    emitter_number(out, "index", heap->index, true);
    emitter_number(out, "size", heap->size, true);
    emitter_boolean(out, "device_local", heap->device_local, true);
    emitter_number(out, "used", heap->used, true);
    emitter_number(out, "budget", heap->budget, heap->budget);
    emitter_close(out, '}');
}

static void put_gpu(struct emitter *out, const Wire__Gpu *gpu, const struct listing *listing)
{
    emitter_open(out, NULL, '{');
    emitter_number(out, "id", gpu->id, true);
    emitter_text(out, "name", gpu->name);
    put_uuid(out, gpu->uuid);
    emitter_text(out, "pci", gpu->pci);
    emitter_text(out, "driver", gpu->driver);
    emitter_number(out, "used", gpu->used, true);
    put_bytes(out, "device_local", gpu->device_local);
    put_bytes(out, "host", gpu->host);
    put_bytes(out, "kernel_used", gpu->kernel_used);
    put_bytes(out, "kernel_size", gpu->kernel_size);
    put_bytes(out, "unaccounted", gpu->unaccounted);
    emitter_boolean(out, "unplaced", gpu->unplaced, true);
    emitter_boolean(out, "asleep", gpu->asleep, listing->snapshot.scanner);
    emitter_open(out, "heaps", '[');
    for (size_t i = 0; i < gpu->n_heaps; i++)
        put_heap(out, gpu->heaps[i]);
    emitter_close(out, ']');
    emitter_number(out, "allocations", gpu->allocations, listing->live);
    emitter_number(out, "failures", gpu->failures, listing->live);
    emitter_close(out, '}');
}

/* Unless it is `whole`, only pss is known. */
static void put_usage(struct emitter *out, const Wire__Usage *usage, bool whole)
{
    emitter_number(out, "rss", usage->rss, whole);
    emitter_number(out, "pss", usage->pss, true);
    emitter_number(out, "private", usage->rss - usage->shared, whole);
    emitter_number(out, "shared", usage->shared, whole);
    emitter_number(out, "internal", (uint64_t)usage->internal, whole && usage->internal >= 0);
    put_bytes(out, "other", usage->other);
    put_bytes(out, "device_local", usage->device_local);
    put_bytes(out, "host", usage->host);
    put_bytes(out, "unused", usage->unused);
}

static void put_bounds(struct emitter *out, const Wire__Usage *usage, bool whole)
{
    emitter_boolean(out, "internal_is_lower_bound", usage->internal_is_bound,
                    whole && usage->internal >= 0);
    emitter_boolean(out, "unused_is_upper_bound", usage->unused_is_bound, usage->unused);
}

static void put_devices(struct emitter *out, const Wire__Process *process)
{
    emitter_open(out, "devices", '[');
    for (size_t i = 0; i < process->n_devices; i++) {
        const Wire__Device *device = process->devices[i];
        emitter_open(out, NULL, '{');
        emitter_number(out, "gpu", device->gpu, true);
        emitter_text(out, "source", device->source);
        emitter_text(out, "source_reason", device->source_reason);
        emitter_boolean(out, "addresses", device->addresses, true);
        emitter_close(out, '}');
    }
    emitter_close(out, ']');
}

static void put_process(struct emitter *out, const Wire__Process *process, bool live)
{
    const Wire__Usage *usage = process->usage;

    emitter_open(out, NULL, '{');
    emitter_number(out, "pid", process->pid, true);
    emitter_number(out, "uid", process->uid, true);
    emitter_text(out, "name", process->name);
    emitter_text(out, "command", process->command);
    emitter_text(out, "unit", process->unit);
    emitter_text(out, "container", process->container);
    emitter_text(out, "pod", process->pod);
    emitter_text(out, "job", process->job);
    emitter_text(out, "source", process->source);
    put_usage(out, usage, true);
    put_bounds(out, usage, live || usage->internal_is_bound);
    emitter_number(out, "peak", process->peak, true);
    emitter_number(out, "failures", process->failures, true);
    emitter_time(out, "started", process->started);
    emitter_text(out, "application", process->application);
    emitter_text(out, "engine", process->engine);
    /* Rows of history that have no classes of heap are too old to have estimates. */
    emitter_number(out, "estimated", usage->estimated,
                   live || usage->device_local || usage->estimated);
    emitter_number(out, "allocations", process->allocations, live);
    emitter_number(out, "folded", process->folded, live);
    emitter_number(out, "leaked", process->leaked, live);
    emitter_boolean(out, "incomplete", process->incomplete, live || process->incomplete);

    emitter_open(out, "gpus", '[');
    for (size_t i = 0; i < process->n_gpus; i++) {
        emitter_open(out, NULL, '{');
        emitter_number(out, "gpu", process->gpus[i]->gpu, true);
        put_usage(out, process->gpus[i]->usage, true);
        emitter_close(out, '}');
    }
    emitter_close(out, ']');
    if (live)
        put_devices(out, process);
    else
        emitter_null(out, "devices");
    emitter_close(out, '}');
}

static void put_group(struct emitter *out, const Wire__Group *group, const struct listing *listing)
{
    const bool whole = !listing->summed;

    emitter_open(out, NULL, '{');
    if (listing->by == WIRE__GROUPING__GROUPING_USER) {
        emitter_number(out, "uid", group->uid, true);
        emitter_text(out, "user", format_user(group->uid).text);
    } else {
        emitter_text(out, group_by_name(listing->by), group_text(group, listing->by));
    }
    emitter_number(out, "processes", group->processes, true);
    put_usage(out, group->usage, whole);
    put_bounds(out, group->usage, whole);
    emitter_number(out, "estimated", group->usage->estimated, whole);
    emitter_number(out, "allocations", group->allocations, whole);
    emitter_number(out, "failures", group->failures, true);
    emitter_boolean(out, "incomplete", group->incomplete, listing->live || group->incomplete);
    emitter_close(out, '}');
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
    struct emitter out = {0};

    emitter_open(&out, NULL, '{');
    emitter_time(&out, "time", snapshot->time);
    emitter_number(&out, "used", snapshot->used, true);
    emitter_open(&out, "gpus", '[');
    for (size_t i = 0; i < snapshot->n_gpus; i++)
        put_gpu(&out, snapshot->gpus[i], listing);
    emitter_close(&out, ']');
    if (listing->by != WIRE__GROUPING__GROUPING_NONE) {
        emitter_open(&out, "groups", '[');
        for (size_t i = 0; i < snapshot->n_groups; i++)
            put_group(&out, snapshot->groups[i], listing);
        emitter_close(&out, ']');
    }
    emitter_boolean(&out, "incomplete", snapshot->incomplete, true);
    emitter_boolean(&out, "restricted", snapshot->restricted, true);
    emitter_boolean(&out, "at_failure", snapshot->at_failure, true);
    put_scanner(&out, snapshot->scanner);
    put_health(&out, snapshot->health);
    emitter_open(&out, "processes", '[');
    for (size_t i = 0; i < snapshot->n_processes; i++) {
        put_process(&out, snapshot->processes[i], listing->live);
        emitter_drain(&out, stream);
    }
    emitter_close(&out, ']');
    emitter_close(&out, '}');
    return emitter_print(&out, stream);
}
