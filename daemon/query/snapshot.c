#include "daemon/query/snapshot.h"

#include "daemon/query/grouping.h"
#include "daemon/query/usage.h"

static void snapshot_fill_gpu(struct query *query, Wire__Gpu *out, struct gpu *gpu)
{
    out->id = gpu->id;
    out->name = gpu->info.name;
    out->driver = gpu->info.driver;
    out->uuid = (ProtobufCBinaryData){UUID_SIZE, gpu->info.uuid};
    out->pci = gpu->info.pci;
    out->unplaced = gpu->info.unplaced;
    out->asleep = gpu->kernel.asleep;
    if (!gpu->used.value || gpu->placed[PLACE_UNKNOWN] < gpu->used.value) {
        out->device_local = bytes_new(&query->arena, gpu->placed[PLACE_DEVICE]);
        out->host = bytes_new(&query->arena, gpu->placed[PLACE_HOST]);
    }
    if (gpu->kernel.known) {
        /* The device's figure is of its own memory, which is all but what lies on the host. */
        const uint64_t accounted = gpu->used.value - gpu->placed[PLACE_HOST];
        out->kernel_used = bytes_new(&query->arena, gpu->kernel.used);
        out->kernel_size = bytes_new(&query->arena, gpu->kernel.size);
        out->unaccounted =
            bytes_new(&query->arena, gpu->kernel.used - min_u64(gpu->kernel.used, accounted));
    }
    out->used = gpu->used.value;
    out->allocations = gpu->allocations;
    out->failures = gpu->failures;
    out->heaps = arena_messages(&query->arena, &wire__heap__descriptor, gpu->info.heap_count);
    for (uint32_t i = 0; out->heaps && i < gpu->info.heap_count; i++) {
        Wire__Heap *heap = out->heaps[out->n_heaps++];
        heap->index = i;
        heap->size = gpu->info.heaps[i].size;
        heap->device_local = gpu->info.heaps[i].device_local;
        heap->used = gpu->heaps[i].value;
        heap->budget = gpu->budgets[i];
    }
}

static void snapshot_fill_usage(struct query *query, Wire__Process *out,
                                const struct process *process)
{
    size_t count = 0;
    for (const struct process_gpu *process_gpu = process->gpus; process_gpu;
         process_gpu = process_gpu->next)
        count++;
    out->usage = usage_new(&query->arena);
    out->gpus = arena_messages(&query->arena, &wire__gpu_usage__descriptor, count);

    for (const struct process_gpu *process_gpu = process->gpus; process_gpu;
         process_gpu = process_gpu->next) {
        Wire__Usage *usage = usage_new(&query->arena);
        if (!out->usage || !out->gpus || !usage || !process_gpu_is_current(process_gpu))
            continue;
        usage_add_process_gpu(query, usage, process_gpu);
        usage_add_process_gpu(query, out->usage, process_gpu);
        out->gpus[out->n_gpus]->gpu = process_gpu->gpu->id;
        out->gpus[out->n_gpus++]->usage = usage;
    }
}

static void snapshot_fill_devices(struct query *query, Wire__Process *out,
                                  const struct process *process)
{
    out->devices =
        arena_messages(&query->arena, &wire__device__descriptor, list_length(&process->devices));
    if (!out->devices)
        return;
    list_for_each (struct device, device, &process->devices, link) {
        Wire__Device *described = out->devices[out->n_devices++];
        described->gpu = device->process_gpu->gpu->id;
        described->source = device->traits.driver_source ? "driver" : "api";
        described->addresses = device->traits.addresses;
        /* Only its own user needs this, and another's could swell everyone's replies with it. */
        if (process->uid == query->connection->peer.uid)
            described->source_reason = device->traits.source_reason;
    }
}

static void snapshot_fill_process(struct query *query, Wire__Process *out, struct program *program)
{
    const struct process *process = &program->process;

    out->pid = process->pid;
    out->uid = process->uid;
    out->name = program->name;
    out->unit = program->identity.unit;
    out->container = program->identity.container;
    out->pod = program->identity.pod;
    out->job = program->identity.job;
    if (program->identity.command_is_public || query->connection->peer.uid == process->uid ||
        query->connection->peer.uid == 0)
        out->command = program->identity.command;
    out->application = program->application;
    out->engine = program->engine;
    out->source = list_is_empty(&process->devices) ? "kernel" : (char *)program_source(program);
    out->started = intake_wall_time(query->intake, program->started);
    out->peak = process->totals.peak;
    out->failures = process->totals.failures;
    out->allocations = process->totals.allocations;
    out->folded = process->totals.folded;
    out->leaked = process->totals.leaked;
    out->incomplete =
        process->totals.incomplete || process->sample_incomplete || user_is_refused(program->user);
    snapshot_fill_usage(query, out, process);
    snapshot_fill_devices(query, out, process);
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
    health->records =
        intake->ledger->quota.used[QUOTA_OBJECTS] + intake->ledger->quota.used[QUOTA_BINDINGS];
    health->events = intake->events;
    health->refusals = intake->users->refusals;
    health->protocol_errors = parts->server->connections.protocol_errors;
    health->history_fault = (char *)history.fault;
    health->history_bytes = history.bytes;
    return health;
}

static Wire__ScannerStatus *snapshot_scanner(struct scanner *scanner, struct query *query)
{
    Wire__ScannerStatus *status =
        scanner->connection && scanner->sampled_at && query->intake->ledger->has_scanner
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
    return status;
}

void snapshot_answer(const struct daemon_parts *parts, struct query *query)
{
    const struct ledger *ledger = query->intake->ledger;
    struct arena *arena = &query->arena;
    Wire__Snapshot *snapshot = arena_message(arena, &wire__snapshot__descriptor);
    if (!snapshot)
        return;
    snapshot->gpus = arena_messages(arena, &wire__gpu__descriptor, list_length(&ledger->gpus));
    snapshot->processes =
        arena_messages(arena, &wire__process__descriptor, list_length(&ledger->processes));
    if (!snapshot->gpus || !snapshot->processes)
        return;

    snapshot->time = (int64_t)clock_ns(CLOCK_REALTIME);
    snapshot->used = ledger->used.value;
    snapshot->health = snapshot_health(parts, query);
    snapshot->scanner = snapshot_scanner(parts->scanner, query);
    scanner_sample_faster(parts->scanner);
    snapshot->incomplete = users_are_refused(query->intake->users);
    list_for_each (struct gpu, gpu, &ledger->gpus, link)
        if (gpu->seen && !gpu->retired && (!gpu->info.unplaced || gpu->used.value))
            snapshot_fill_gpu(query, snapshot->gpus[snapshot->n_gpus++], gpu);
    list_for_each (struct process, process, &ledger->processes, link) {
        if (!process_is_present(process))
            continue;
        snapshot_fill_process(query, snapshot->processes[snapshot->n_processes++],
                              program_of(process));
        snapshot->incomplete |= process->totals.incomplete;
    }
    if (query->request->snapshot->by != WIRE__GROUPING__GROUPING_NONE)
        grouping_fill(query, snapshot);
    query->reply.snapshot = snapshot;
}
