#include "daemon/query/snapshot.h"

#include "daemon/query/unheld_groups.h"
#include "proto/figures.h"

static int64_t snapshot_time(const struct query *query, uint64_t monotonic)
{
    return monotonic ? intake_wall_time(query->intake, monotonic) : 0;
}

static void snapshot_add_gpu(struct query *query, Wire__Snapshot *snapshot, const struct gpu *gpu)
{
    struct arena *arena = &query->arena;
    const struct gpu_pool pool = gpu_pool(gpu);
    const struct gpu_status status = gpu_status(gpu);
    const struct gpu_info *info = status.info;
    const struct figures figures = gpu_figures(gpu);
    const bool is_shown = status.seen && !status.retired && (!info->unplaced || status.used->value);
    Wire__Gpu *out =
        is_shown ? ARENA_APPEND(arena, snapshot->gpus, snapshot->n_gpus, &wire__gpu__descriptor)
                 : NULL;
    if (!out)
        return;

    out->id = status.id;
    out->name = (char *)info->name;
    out->driver = (char *)info->driver;
    out->uuid = (ProtobufCBinaryData){UUID_SIZE, (uint8_t *)info->uuid};
    out->pci = (char *)info->pci;
    out->unplaced = info->unplaced;
    out->asleep = status.kernel.asleep;
    out->used = status.used->value;
    out->device_local = bytes_new(arena, figures.of[FIGURE_DEVICE_LOCAL]);
    out->host = bytes_new(arena, figures.of[FIGURE_HOST]);
    out->spilled = bytes_new(arena, figures.of[FIGURE_SPILLED]);
    out->unified = info->unified;
    out->kernel_used = bytes_new(arena, pool.used);
    out->kernel_size = bytes_new(arena, pool.size);
    out->kernel_reserved = bytes_new(arena, pool.reserved);
    out->sampled = snapshot_time(query, status.kernel.read_at);
    if (pool.used >= 0) {
        /* A card's figure is of its own memory, which is all but what lies on the host. */
        const uint64_t accounted = out->used - (out->host && !info->unified ? out->host->value : 0);
        out->unaccounted = bytes_new(arena, (int64_t)excess_u64((uint64_t)pool.used, accounted));
    }
    out->allocations = status.allocations;
    out->failures = status.failures;
    out->heaps = arena_messages(arena, &wire__heap__descriptor, info->heap_count);
    for (uint32_t i = 0; out->heaps && i < info->heap_count; i++) {
        Wire__Heap *heap = out->heaps[out->n_heaps++];
        heap->index = i;
        heap->size = info->heaps[i].size;
        heap->device_local = info->heaps[i].device_local;
        heap->used = status.heaps[i].value;
        heap->budget = status.budgets[i];
    }
}

static void snapshot_fill_usage(struct arena *arena, Wire__Process *out,
                                const struct process *process)
{
    struct figures sum = figures_unknown();

    process_for_each_gpu (process_gpu, process) {
        Wire__GpuUsage *usage =
            process_gpu_is_current(process_gpu)
                ? ARENA_APPEND(arena, out->gpus, out->n_gpus, &wire__gpu_usage__descriptor)
                : NULL;
        if (!usage)
            continue;

        struct figures figures = process_gpu_figures(process_gpu);
        /* The driver that told of its own memory has gone with the last device. */
        if (!process_status(process).has_device)
            figures.of[FIGURE_INTERNAL] = FIGURE_UNKNOWN;
        usage->gpu = gpu_status(process_gpu_status(process_gpu).gpu).id;
        usage->usage = usage_new(arena, &figures);
        figures_add(&sum, &figures);
    }
    /* Most processes use one GPU. Its message then serves as their sum too. */
    out->usage = out->n_gpus == 1 ? out->gpus[0]->usage : usage_new(arena, &sum);
}

static void snapshot_fill_devices(struct query *query, Wire__Process *out,
                                  const struct program *program)
{
    process_for_each_device (device, program->process) {
        const struct device_status status = device_status(device);
        Wire__Device *described =
            ARENA_APPEND(&query->arena, out->devices, out->n_devices, &wire__device__descriptor);
        if (!described)
            return;
        described->gpu = gpu_status(status.gpu).id;
        described->source = status.traits->driver_source ? "driver" : "api";
        described->addresses = status.traits->addresses;
        /* Only its own user needs this, and another's could swell everyone's replies with it. */
        if (program->uid == query->connection->peer.uid) {
            described->source_reason = (char *)status.traits->source_reason;
            described->source_code = status.traits->untried ? WIRE__SOURCE_CODE__SOURCE_CODE_UNTRIED
                                                            : WIRE__SOURCE_CODE__SOURCE_CODE_NONE;
        }
    }
}

static void snapshot_fill_process(struct query *query, Wire__Process *out, struct program *program)
{
    const struct process_status status = process_status(program->process);

    out->pid = program->pid;
    out->uid = program->uid;
    out->name = program->name;
    out->unit = program->identity.unit;
    out->container = program->identity.container;
    out->pod = program->identity.pod;
    out->job = program->identity.job;
    if (program_shows_command_to(program, query->connection->peer.uid))
        out->command = program->identity.command;
    out->application = program->application;
    out->engine = program->engine;
    out->source = status.has_device ? (char *)status.source : "kernel";
    out->started = intake_wall_time(query->intake, program->started);
    out->sampled = snapshot_time(query, process_late_since(program->process));
    out->peak = status.totals->peak;
    out->failures = status.totals->failures;
    out->allocations = status.totals->allocations;
    out->folded = status.totals->folded;
    out->leaked = status.totals->leaked;
    out->incomplete = status.incomplete || user_is_refused(program->user);
    snapshot_fill_usage(&query->arena, out, program->process);
    snapshot_fill_devices(query, out, program);
}

static void snapshot_fill_growth(struct arena *arena, Wire__Process *out, struct climb climb)
{
    out->growth = bytes_new(arena, (int64_t)climb.bytes);
    out->growth_seconds = climb.seconds;
}

static Wire__Health *snapshot_health(const struct daemon_parts *parts, struct query *query)
{
    const struct intake *intake = query->intake;
    const struct history_status history = history_status(parts->history);
    Wire__Health *health = arena_message(&query->arena, &wire__health__descriptor);
    if (!health)
        return NULL;

    health->version = VKMEM_VERSION;
    health->started = parts->started;
    health->connections = parts->server->connections.count;
    health->records = ledger_status(intake->ledger).records;
    health->events = intake->events;
    health->refusals = intake->users->refusals;
    health->protocol_errors = parts->server->connections.protocol_errors;
    health->history_fault = (char *)history.fault->text;
    health->history_cause = (char *)history.fault->cause;
    health->history_remedy = (char *)history.fault->remedy;
    health->history_bytes = history.bytes;
    if (!parts->scanner->connection)
        health->scanner_left = snapshot_time(query, parts->scanner->left_at);
    return health;
}

static Wire__ScannerStatus *snapshot_scanner(struct scanner *scanner, struct query *query)
{
    Wire__ScannerStatus *status =
        scanner->connection && scanner->sampled_at &&
                ledger_status(query->intake->ledger).has_scanner
            ? arena_message(&query->arena, &wire__scanner_status__descriptor)
            : NULL;
    if (!status)
        return NULL;

    status->method = scanner->bpf ? "bpf" : "procfs";
    status->time = intake_wall_time(query->intake, scanner->applied_at);
    status->all_users = scanner->all_users;
    status->uid = scanner->connection->peer.uid;
    status->bpf_fault = scanner->bpf_fault;
    status->nvml_fault = scanner->nvml_fault;
    status->status = scanner->status;
    return status;
}

void snapshot_answer(const struct daemon_parts *parts, struct query *query)
{
    const struct ledger *ledger = query->intake->ledger;
    const uint64_t now = clock_ns(CLOCK_MONOTONIC);
    struct arena *arena = &query->arena;
    Wire__Snapshot *snapshot = arena_message(arena, &wire__snapshot__descriptor);
    if (!snapshot)
        return;

    snapshot->time = (int64_t)clock_ns(CLOCK_REALTIME);
    snapshot->used = ledger_status(ledger).used->value;
    snapshot->health = snapshot_health(parts, query);
    snapshot->scanner = snapshot_scanner(parts->scanner, query);
    snapshot->unheld = unheld_groups_describe(query);
    scanner_sample_faster(parts->scanner);
    snapshot->incomplete = users_are_refused(query->intake->users);
    ledger_for_each_gpu (gpu, ledger)
        snapshot_add_gpu(query, snapshot, gpu);
    ledger_for_each_process (process, ledger) {
        if (!process_status(process).present)
            continue;
        Wire__Process *out = ARENA_APPEND(arena, snapshot->processes, snapshot->n_processes,
                                          &wire__process__descriptor);
        if (!out)
            return;
        snapshot_fill_process(query, out, program_of(process));
        snapshot_fill_growth(arena, out, trends_climb(parts->trends, program_of(process), now));
        snapshot->incomplete |= process_status(process).totals->incomplete;
    }
    if (query->request->snapshot->by != WIRE__GROUPING__GROUPING_NONE)
        grouping_fill(query, snapshot);
    query->reply.snapshot = snapshot;
}
