#include "daemon/query/snapshot.h"

#include "daemon/query/grouping.h"
#include "daemon/query/usage.h"

static void snapshot_fill_gpu(struct query *query, Wire__Gpu *out, struct gpu *gpu)
{
    out->id = gpu->id;
    out->name = gpu->info.name;
    out->driver = gpu->info.driver;
    out->uuid = (ProtobufCBinaryData){UUID_SIZE, gpu->info.uuid};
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
    }
}

/* A process shows on the GPUs where it has a device or memory. */
static bool stake_is_current(const struct process *process, const struct stake *stake)
{
    list_for_each (struct device, device, &process->devices, link)
        if (device->stake == stake)
            return true;
    return stake->rss.value || stake->pss;
}

static void snapshot_fill_usage(struct query *query, Wire__Process *out,
                                const struct process *process)
{
    size_t count = 0;
    for (const struct stake *stake = process->stakes; stake; stake = stake->next)
        count++;
    out->usage = usage_new(&query->arena);
    out->gpus = arena_messages(&query->arena, &wire__gpu_usage__descriptor, count);

    for (const struct stake *stake = process->stakes; stake; stake = stake->next) {
        Wire__Usage *usage = usage_new(&query->arena);
        if (!out->usage || !out->gpus || !usage || !stake_is_current(process, stake))
            continue;
        usage_add_stake(usage, process, stake);
        usage_add_stake(out->usage, process, stake);
        out->gpus[out->n_gpus]->gpu = stake->gpu->id;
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
        described->gpu = device->stake->gpu->id;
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
    out->unit = program->unit;
    out->application = program->application;
    out->engine = program->engine;
    out->source = (char *)program_source(program);
    out->started = intake_wall_time(query->intake, program->started);
    out->peak = process->totals.peak;
    out->failures = process->totals.failures;
    out->allocations = process->totals.allocations;
    out->folded = process->totals.folded;
    out->leaked = process->totals.leaked;
    out->incomplete = process->totals.incomplete || user_is_refused(program->user);
    snapshot_fill_usage(query, out, process);
    snapshot_fill_devices(query, out, process);
}

static Wire__Health *snapshot_health(const struct vitals *vitals, struct query *query)
{
    const struct intake *intake = query->intake;
    const struct history_status history = history_status(vitals->history);
    Wire__Health *health = arena_message(&query->arena, &wire__health__descriptor);
    if (!health)
        return NULL;

    health->version = VKMEM_VERSION;
    health->started = vitals->started;
    health->connections = vitals->server->connections.count;
    health->records = intake->ledger->quota.used[RESOURCE_OBJECTS] +
                      intake->ledger->quota.used[RESOURCE_BINDINGS];
    health->events = intake->events;
    health->refusals = intake->users->refusals;
    health->protocol_errors = vitals->server->connections.protocol_errors;
    health->history_fault = (char *)history.fault;
    health->history_bytes = history.bytes;
    return health;
}

void snapshot_answer(const struct vitals *vitals, struct query *query)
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
    snapshot->health = snapshot_health(vitals, query);
    snapshot->incomplete = users_are_refused(query->intake->users);
    list_for_each (struct gpu, gpu, &ledger->gpus, link)
        if (gpu->seen)
            snapshot_fill_gpu(query, snapshot->gpus[snapshot->n_gpus++], gpu);
    list_for_each (struct process, process, &ledger->processes, link) {
        if (list_is_empty(&process->devices))
            continue;
        snapshot_fill_process(query, snapshot->processes[snapshot->n_processes++],
                              program_of(process));
        snapshot->incomplete |= process->totals.incomplete;
    }
    if (query->request->snapshot->by != WIRE__GROUPING__GROUPING_NONE)
        grouping_fill(query, snapshot);
    query->reply.snapshot = snapshot;
}
