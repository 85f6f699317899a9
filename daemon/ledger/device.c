#include "daemon/ledger/device.h"

#include "daemon/ledger/charge.h"

#include <stdlib.h>
#include <string.h>

struct gpu *ledger_add_gpu(struct ledger *ledger, uint32_t id, const struct gpu_info *info)
{
    struct gpu *gpu = calloc(1, sizeof(*gpu));
    if (!gpu)
        return NULL;
    gpu->id = id;
    gpu->info = *info;
    list_append(&ledger->gpus, &gpu->link);
    if (id >= ledger->next_gpu_id)
        ledger->next_gpu_id = id + 1;
    return gpu;
}

static struct gpu *gpu_obtain(struct ledger *ledger, struct process *process,
                              const struct gpu_info *info, const char **lacking)
{
    list_for_each (struct gpu, gpu, &ledger->gpus, link)
        if (memcmp(gpu->info.uuid, info->uuid, UUID_SIZE) == 0)
            return gpu;

    const struct quota cost = {.used[RESOURCE_NEW_GPUS] = 1};
    const char *resource = quota_charge(process->quota, &ledger->quota, &cost);
    if (!resource)
        return ledger_add_gpu(ledger, ledger->next_gpu_id, info);
    *lacking = resource;
    return NULL;
}

/* While a GPU is in use its description stands, though a later device may add heaps to it. */
static void gpu_describe(struct gpu *gpu, const struct gpu_info *info)
{
    if (gpu->devices == 0 && gpu->used.value == 0) {
        gpu->info_changed |= !gpu->seen || memcmp(&gpu->info.name, &info->name, TEXT_SIZE) != 0 ||
                             memcmp(&gpu->info.driver, &info->driver, TEXT_SIZE) != 0;
        gpu->info = *info;
    }
    for (; gpu->info.heap_count < info->heap_count; gpu->info.heap_count++) {
        gpu->info.heaps[gpu->info.heap_count] = info->heaps[gpu->info.heap_count];
        gpu->info_changed = true;
    }
    gpu->seen = true;
}

struct device *device_new(struct ledger *ledger, struct process *process, uint32_t number,
                          const struct device_info *info, const char **lacking)
{
    if (number >= PROCESS_DEVICES_MAX) {
        *lacking = "devices in one process";
        return NULL;
    }
    struct gpu *gpu = gpu_obtain(ledger, process, &info->gpu, lacking);
    struct stake *stake = gpu ? charge_find_stake(process, gpu) : NULL;
    struct device *device = stake ? malloc(sizeof(*device)) : NULL;
    if (!device)
        return NULL;

    *device = (struct device){
        .process = process,
        .stake = stake,
        .number = number,
        .serial = ++ledger->serial,
        .traits = info->traits,
    };
    gpu_describe(gpu, &info->gpu);
    gpu->devices++;

    /* A process that has let go of all its devices is described by its new ones alone. */
    if (list_is_empty(&process->devices))
        process->internal_known = process->used_driver_source = process->used_api_source = false;
    process->internal_known |= info->traits.internal_known;
    process->used_driver_source |= info->traits.driver_source;
    process->used_api_source |= !info->traits.driver_source;
    list_append(&process->devices, &device->link);
    charge_mark_changed(ledger, process);
    return device;
}

void device_free(struct ledger *ledger, struct device *device)
{
    device->stake->gpu->devices--;
    list_remove(&device->link);
    charge_mark_changed(ledger, device->process);
    free(device);
}
