/* A process's Vulkan devices. */
#include "daemon/ledger/core/charge.h"
#include "daemon/ledger/core/state.h"
#include "daemon/ledger/record.h"

#include <stdlib.h>

/* Where all heaps are of one class, memory is of that class whatever its heap. */
static uint8_t gpu_info_place(const struct gpu_info *info)
{
    uint32_t device_local = 0;

    for (uint32_t heap = 0; heap < info->heap_count; heap++)
        device_local += info->heaps[heap].device_local;
    if (!info->heap_count || (device_local && device_local < info->heap_count))
        return PLACE_UNKNOWN;
    return device_local ? PLACE_DEVICE : PLACE_HOST;
}

struct device *device_new(struct ledger *ledger, struct process *process, uint32_t number,
                          const struct device_info *info, const char **lacking)
{
    if (number >= PROCESS_DEVICES_MAX) {
        *lacking = "devices in one process";
        return NULL;
    }
    struct gpu *gpu = gpus_obtain(ledger, &info->gpu, process->quota, lacking);
    struct process_gpu *process_gpu = gpu ? process_gpu_obtain(process, gpu) : NULL;
    struct device *device = process_gpu ? malloc(sizeof(*device)) : NULL;
    if (!device)
        return NULL;

    *device = (struct device){
        .process = process,
        .process_gpu = process_gpu,
        .number = number,
        .serial = ++ledger->serial,
        .traits = info->traits,
        .place = gpu_info_place(&info->gpu),
        .located = info->gpu.located,
    };
    gpu_describe(ledger, gpu, &info->gpu, device->heaps);
    if (!process->latest_gpu)
        process->latest_gpu = process_gpu;
    gpu->devices++;

    /* A process that has let go of all its devices is described by its new ones alone. */
    if (list_is_empty(&process->devices))
        process->internal_known = process->internal_is_bound = process->had_driver_source =
            process->had_api_source = false;
    process->internal_known |= info->traits.internal_known;
    process->internal_is_bound |= info->traits.internal_is_bound;
    process->had_driver_source |= info->traits.driver_source;
    process->had_api_source |= !info->traits.driver_source;
    list_append(&process->devices, &device->link);
    charge_mark_changed(ledger, process);
    return device;
}

void device_unlist(struct ledger *ledger, struct device *device)
{
    device->process_gpu->gpu->devices--;
    list_remove(&device->link);
    charge_mark_changed(ledger, device->process);
}

void device_free(struct ledger *ledger, struct device *device)
{
    if (list_is_linked(&device->link))
        device_unlist(ledger, device);
    free(device);
}
