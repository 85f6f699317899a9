#include "client/ctl/views/narrow.h"

#include "client/ctl/input/gpu.h"

/* As in the daemon's own sums, a figure is known if any of its parts is. */
static void add_bytes(Wire__Bytes **sum, const Wire__Bytes *part, struct arena *arena)
{
    if (part && !*sum)
        *sum = arena_message(arena, &wire__bytes__descriptor);
    if (part && *sum)
        (*sum)->value += part->value;
}

static void add_usage(Wire__Usage *sum, const Wire__Usage *part, struct arena *arena)
{
    sum->rss += part->rss;
    sum->pss += part->pss;
    sum->shared += part->shared;
    sum->estimated += part->estimated;
    if (part->internal >= 0)
        sum->internal = (sum->internal < 0 ? 0 : sum->internal) + part->internal;
    sum->internal_is_bound |= part->internal_is_bound;
    sum->unused_is_bound |= part->unused_is_bound;
    add_bytes(&sum->other, part->other, arena);
    add_bytes(&sum->device_local, part->device_local, arena);
    add_bytes(&sum->host, part->host, arena);
    add_bytes(&sum->unused, part->unused, arena);
}

static bool has_gpu(const Wire__Snapshot *snapshot, uint32_t id)
{
    for (size_t i = 0; i < snapshot->n_gpus; i++)
        if (snapshot->gpus[i]->id == id)
            return true;
    return false;
}

/* NULL if it is on none of the snapshot's GPUs. */
static Wire__Process *narrow_process(const Wire__Process *whole, const Wire__Snapshot *snapshot,
                                     struct arena *arena)
{
    Wire__Process *process = arena_array(arena, 1, sizeof(*process));
    Wire__GpuUsage **gpus = arena_array(arena, whole->n_gpus + 1, sizeof(*gpus));
    Wire__Usage *usage = arena_message(arena, &wire__usage__descriptor);
    if (arena->failed)
        return NULL;

    *process = *whole;
    process->gpus = gpus;
    process->n_gpus = 0;
    process->usage = usage;
    usage->internal = -1;
    for (size_t i = 0; i < whole->n_gpus; i++) {
        if (!has_gpu(snapshot, whole->gpus[i]->gpu))
            continue;
        gpus[process->n_gpus++] = whole->gpus[i];
        add_usage(usage, whole->gpus[i]->usage, arena);
    }
    return process->n_gpus ? process : NULL;
}

void narrow_snapshot(Wire__Snapshot *snapshot, const struct value *gpus, struct arena *arena)
{
    const Wire__Snapshot whole = *snapshot;

    snapshot->gpus = arena_array(arena, whole.n_gpus + 1, sizeof(*whole.gpus));
    snapshot->processes = arena_array(arena, whole.n_processes + 1, sizeof(*whole.processes));
    snapshot->n_gpus = snapshot->n_processes = 0;
    snapshot->used = 0;
    for (size_t i = 0; i < whole.n_gpus && !arena->failed; i++) {
        if (!gpu_matches(gpus, whole.gpus[i]))
            continue;
        snapshot->gpus[snapshot->n_gpus++] = whole.gpus[i];
        snapshot->used += whole.gpus[i]->used;
    }
    for (size_t i = 0; i < whole.n_processes; i++) {
        Wire__Process *process = narrow_process(whole.processes[i], snapshot, arena);
        if (process)
            snapshot->processes[snapshot->n_processes++] = process;
    }
}
