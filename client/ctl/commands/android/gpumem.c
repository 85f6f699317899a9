/* `dumpsys gpu --gpumem`. As on Android, a GPU or process with a total of zero is not listed. */
#include "client/ctl/commands/android/android.h"
#include "proto/figures.h"

#include <inttypes.h>

static void put_gpu(struct emitter *out, const Wire__Snapshot *snapshot, const Wire__Gpu *gpu)
{
    emitter_open(out, NULL, '{');
    emitter_number(out, "id", gpu->id, true);
    emitter_number(out, "total", gpu->used, true);
    emitter_open(out, "processes", '[');
    for (size_t i = 0; i < snapshot->n_processes; i++) {
        const Wire__Usage *usage = process_usage_on(snapshot->processes[i], gpu->id);
        if (!usage->rss)
            continue;
        emitter_open(out, NULL, '{');
        emitter_number(out, "pid", snapshot->processes[i]->pid, true);
        emitter_text(out, "name", snapshot->processes[i]->name);
        emitter_number(out, "total", usage->rss, true);
        emitter_bytes(out, "other", usage->other);
        emitter_close(out, '}');
    }
    emitter_close(out, ']');
    emitter_close(out, '}');
}

static void gpu_print(const Wire__Snapshot *snapshot, const Wire__Gpu *gpu)
{
    printf("Memory snapshot for GPU %" PRIu32 ":\n", gpu->id);
    printf("Global total: %" PRIu64 "\n", gpu->used);
    for (size_t i = 0; i < snapshot->n_processes; i++) {
        const uint64_t total = process_usage_on(snapshot->processes[i], gpu->id)->rss;
        if (total)
            printf("Proc %" PRIu32 " total: %" PRIu64 "\n", snapshot->processes[i]->pid, total);
    }
}

/* An importer on another GPU has rss there, while the object counts where it was allocated. */
static bool gpu_is_listed(const Wire__Snapshot *snapshot, const Wire__Gpu *gpu)
{
    for (size_t i = 0; i < snapshot->n_processes; i++) {
        if (process_usage_on(snapshot->processes[i], gpu->id)->rss)
            return true;
    }
    return gpu->used;
}

int gpumem_print(const struct invocation *invocation, const Wire__Snapshot *snapshot,
                 const struct value *pid)
{
    struct emitter gpus = {0};
    bool empty = true;

    (void)pid;
    for (size_t i = 0; i < snapshot->n_gpus; i++) {
        const Wire__Gpu *gpu = snapshot->gpus[i];
        if (!gpu_is_listed(snapshot, gpu))
            continue;
        empty = false;
        if (invocation->json)
            put_gpu(&gpus, snapshot, gpu);
        else
            gpu_print(snapshot, gpu);
    }
    if (invocation->json) {
        struct emitter out = emitter_begin();
        emitter_list(&out, "gpus", &gpus);
        return command_print_json(&out);
    }
    if (empty)
        puts("GPU memory total usage map is empty");
    return EXIT_SUCCESS;
}
