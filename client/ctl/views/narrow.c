#include "client/ctl/views/narrow.h"

#include "client/ctl/input/gpu.h"
#include "client/lib/query.h"
#include "proto/figures.h"

/* NULL if it is on none of the snapshot's GPUs. */
static Wire__Process *narrow_process(const Wire__Process *whole, const Wire__Snapshot *snapshot,
                                     struct arena *arena)
{
    Wire__Process *process = arena_array(arena, 1, sizeof(*process));
    Wire__GpuUsage **gpus = arena_array(arena, whole->n_gpus + 1, sizeof(*gpus));
    struct figures sum = figures_unknown();
    if (arena->failed)
        return NULL;

    *process = *whole;
    process->gpus = gpus;
    process->n_gpus = 0;
    for (size_t i = 0; i < whole->n_gpus; i++) {
        if (!snapshot_find_gpu(snapshot, whole->gpus[i]->gpu))
            continue;
        gpus[process->n_gpus++] = whole->gpus[i];
        const struct figures part = figures_of_usage(whole->gpus[i]->usage);
        figures_add(&sum, &part);
    }
    process->usage = usage_new(arena, &sum);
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
