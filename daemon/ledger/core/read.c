/* The walks and statuses of api/read.h. */
#include "daemon/ledger/core/state.h"

struct ledger_status ledger_status(const struct ledger *ledger)
{
    const uint64_t *used = ledger->quota.used;

    return (struct ledger_status){
        .used = &ledger->used,
        .records = used[QUOTA_OBJECTS] + used[QUOTA_BINDINGS],
        .resources = used[QUOTA_RESOURCES],
        .generation = ledger->generation,
        .sharing_generation = ledger->serial,
        .process_count = ledger->process_count,
        .has_scanner = ledger->has_scanner,
    };
}

/* The item of a list that follows `item`, or for NULL the first. NULL after the last. */
#define item_after(items, item, link)                                                              \
    ({                                                                                             \
        const struct list *next_ = (item) ? (item)->link.next : (items)->next;                     \
        next_ == (items) ? NULL : container_of(next_, typeof(*(item)), link);                      \
    })

const struct gpu *ledger_next_gpu(const struct ledger *ledger, const struct gpu *gpu)
{
    return item_after(&ledger->gpus, gpu, link);
}

const struct process *ledger_next_process(const struct ledger *ledger,
                                          const struct process *process)
{
    return item_after(&ledger->processes, process, link);
}

const struct process_gpu *process_next_gpu(const struct process *process,
                                           const struct process_gpu *process_gpu)
{
    return process_gpu ? process_gpu->next : process->gpus;
}

const struct process_gpu *gpu_next_process(const struct gpu *gpu,
                                           const struct process_gpu *process_gpu)
{
    return item_after(&gpu->processes, process_gpu, gpu_link);
}

const struct device *process_next_device(const struct process *process, const struct device *device)
{
    return item_after(&process->devices, device, link);
}

struct gpu_status gpu_status(const struct gpu *gpu)
{
    return (struct gpu_status){
        .id = gpu->id,
        .info = &gpu->info,
        .generation = gpu->generation,
        .seen = gpu->seen,
        .retired = gpu->retired,
        .used = &gpu->used,
        .heaps = gpu->heaps,
        .budgets = gpu->budgets,
        .kernel = gpu->kernel,
        .spilled = gpu->placed[PLACE_SPILLED],
        .allocations = gpu->allocations,
        .failures = gpu->failures,
    };
}

struct process_status process_status(const struct process *process)
{
    static const char *const sources[2][2] = {{"kernel", "api"}, {"driver", "mixed"}};

    return (struct process_status){
        .totals = &process->totals,
        .rss = &process->rss,
        .source = sources[process->had_driver_source][process->had_api_source],
        .failures = max_u64(process->totals.failures, process->failures_heard),
        .generation = process->generation,
        .record_generation = process->store.generation,
        .sampled_at = process->sampled_at,
        .record_count = process->store.index.count,
        .name_count = process->store.names.count,
        .has_device = !list_is_empty(&process->devices),
        .present = !list_is_empty(&process->devices) || process->has_sample,
        .incomplete = process->totals.incomplete || process->sample_incomplete,
        .internal_known = process->internal_known,
    };
}

void *process_owner(const struct process *process)
{
    return process->owner;
}

struct process_set *process_set_at(const struct process *process, size_t slot)
{
    return process->sets[slot];
}

uint64_t process_late_since(const struct process *process)
{
    uint64_t oldest = 0;

    process_for_each_gpu (process_gpu, process)
        if (process_gpu->usage.began && (!oldest || process_gpu->usage.began < oldest))
            oldest = process_gpu->usage.began;
    return oldest;
}

bool process_layer_changed_since(const struct process *process, uint64_t time)
{
    process_for_each_gpu (process_gpu, process)
        if (recent_range_changed_since(&process_gpu->without_file, time) ||
            recent_range_changed_since(&process_gpu->with_file, time))
            return true;
    return false;
}

struct process_gpu_status process_gpu_status(const struct process_gpu *process_gpu)
{
    return (struct process_gpu_status){
        .process = process_gpu->process,
        .gpu = process_gpu->gpu,
        .rss = &process_gpu->rss,
        .blocks = &process_gpu->blocks,
        .other = process_gpu->other,
        .spilled = process_gpu->placed[PLACE_SPILLED],
        .unidentified = process_gpu->remainder.unidentified,
        .unidentified_pss = process_gpu->remainder.unidentified_pss,
    };
}

bool process_gpu_has_device(const struct process_gpu *process_gpu)
{
    process_for_each_device (device, process_gpu->process)
        if (device->process_gpu == process_gpu)
            return true;
    return false;
}

bool process_gpu_is_current(const struct process_gpu *process_gpu)
{
    return process_gpu->rss.value || process_gpu->pss || process_gpu->measured ||
           process_gpu_has_device(process_gpu);
}

struct device_status device_status(const struct device *device)
{
    return (struct device_status){
        .process_gpu = device->process_gpu,
        .gpu = device->process_gpu->gpu,
        .traits = &device->traits,
        .serial = device->serial,
    };
}

struct device *process_find_device(const struct process *process, uint32_t number)
{
    list_for_each (struct device, device, &process->devices, link)
        if (device->number == number)
            return device;
    return NULL;
}

int8_t device_heap(const struct device *device, int32_t reported)
{
    return (int8_t)(reported >= 0 && reported < HEAPS_MAX ? device->heaps[reported] : HEAP_UNKNOWN);
}
