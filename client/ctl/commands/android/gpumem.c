/* `dumpsys gpu --gpumem`. As on Android, a GPU or process with a total of zero is not listed. */
#include "client/ctl/commands/android/android.h"
#include "client/ctl/output/document.h"

#include <inttypes.h>

static const Wire__Usage *usage_on(const Wire__Process *process, const Wire__Gpu *gpu)
{
    static const Wire__Usage nothing = WIRE__USAGE__INIT;

    for (size_t i = 0; i < process->n_gpus; i++) {
        if (process->gpus[i]->gpu == gpu->id)
            return process->gpus[i]->usage;
    }
    return &nothing;
}

static json_t *process_json(const Wire__Process *process, const Wire__Usage *usage)
{
    return json_pack("{so so so so}", "pid", document_number(process->pid), "name",
                     document_text(process->name), "total", document_number(usage->rss), "other",
                     usage->other ? document_number(usage->other->value) : json_null());
}

static json_t *gpu_json(const Wire__Snapshot *snapshot, const Wire__Gpu *gpu)
{
    json_t *processes = json_array();

    for (size_t i = 0; i < snapshot->n_processes; i++) {
        const Wire__Usage *usage = usage_on(snapshot->processes[i], gpu);
        if (usage->rss)
            json_array_append_new(processes, process_json(snapshot->processes[i], usage));
    }
    return json_pack("{so so so}", "id", document_number(gpu->id), "total",
                     document_number(gpu->used), "processes", processes);
}

static void gpu_print(const Wire__Snapshot *snapshot, const Wire__Gpu *gpu)
{
    printf("Memory snapshot for GPU %" PRIu32 ":\n", gpu->id);
    printf("Global total: %" PRIu64 "\n", gpu->used);
    for (size_t i = 0; i < snapshot->n_processes; i++) {
        const uint64_t total = usage_on(snapshot->processes[i], gpu)->rss;
        if (total)
            printf("Proc %" PRIu32 " total: %" PRIu64 "\n", snapshot->processes[i]->pid, total);
    }
}

/* An importer on another GPU has rss there, while the object counts where it was allocated. */
static bool gpu_is_listed(const Wire__Snapshot *snapshot, const Wire__Gpu *gpu)
{
    for (size_t i = 0; i < snapshot->n_processes; i++) {
        if (usage_on(snapshot->processes[i], gpu)->rss)
            return true;
    }
    return gpu->used;
}

int gpumem_print(const struct invocation *invocation, const Wire__Snapshot *snapshot,
                 const struct value *pid)
{
    json_t *gpus = invocation->json ? json_array() : NULL;
    bool empty = true;

    (void)pid;
    for (size_t i = 0; i < snapshot->n_gpus; i++) {
        const Wire__Gpu *gpu = snapshot->gpus[i];
        if (!gpu_is_listed(snapshot, gpu))
            continue;
        empty = false;
        if (invocation->json)
            json_array_append_new(gpus, gpu_json(snapshot, gpu));
        else
            gpu_print(snapshot, gpu);
    }
    if (invocation->json)
        return android_print_json(json_pack("{so}", "gpus", gpus));
    if (empty)
        puts("GPU memory total usage map is empty");
    return EXIT_SUCCESS;
}
