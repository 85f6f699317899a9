#include "layer/base/gpu.h"

#include "common/hash.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    OFFERED_LIKELY = 400,
    OFFERED_MAX = 6400,
};

struct description {
    Wire__DeviceInfo info;
    Wire__HeapInfo heaps[VK_MAX_MEMORY_HEAPS];
    Wire__HeapInfo *heap_pointers[VK_MAX_MEMORY_HEAPS];
    uint8_t uuid[VK_UUID_SIZE];
    char name[NAME_SIZE];
    char driver[NAME_SIZE];
};

/* The caller frees it. Asking for the count first would cost the loader more than the list does. */
static VkExtensionProperties *gpu_list_extensions(const struct instance *instance,
                                                  VkPhysicalDevice handle, uint32_t *count)
{
    for (uint32_t room = OFFERED_LIKELY; room <= OFFERED_MAX; room *= 4) {
        VkExtensionProperties *list = malloc(room * sizeof(*list));
        *count = room;
        const VkResult result =
            list ? instance->EnumerateDeviceExtensionProperties(handle, NULL, count, list)
                 : VK_ERROR_OUT_OF_HOST_MEMORY;
        if (result == VK_SUCCESS)
            return list;
        free(list);
        if (result != VK_INCOMPLETE)
            break;
    }
    *count = 0;
    return NULL;
}

/* Returns whether the device has VK_KHR_driver_properties. */
static bool gpu_read_extensions(struct gpu *gpu, const struct instance *instance,
                                VkPhysicalDevice handle)
{
    uint32_t count;
    VkExtensionProperties *list = gpu_list_extensions(instance, handle, &count);

    bool names_driver = false;
    for (uint32_t i = 0; i < count; i++) {
        const char *name = list[i].extensionName;
        gpu->offers_report |= !strcmp(name, VK_EXT_DEVICE_MEMORY_REPORT_EXTENSION_NAME);
        gpu->offers_bindings |= !strcmp(name, VK_EXT_DEVICE_ADDRESS_BINDING_REPORT_EXTENSION_NAME);
        names_driver |= !strcmp(name, VK_KHR_DRIVER_PROPERTIES_EXTENSION_NAME);
    }
    free(list);
    return names_driver;
}

/* For a driver that gives no deviceUUID. Like GPUs then count as one. */
static void gpu_invent_uuid(struct gpu *gpu, const VkPhysicalDeviceProperties *properties)
{
    const uint64_t halves[] = {
        (uint64_t)properties->vendorID << 32 | properties->deviceID,
        hash_bytes(0, gpu->name, strlen(gpu->name)),
    };
    memcpy(gpu->uuid, halves, sizeof(gpu->uuid));
}

void gpu_examine(struct gpu *gpu, const struct instance *instance, VkPhysicalDevice handle)
{
    static const uint8_t no_uuid[VK_UUID_SIZE];
    VkPhysicalDeviceDriverProperties driver = {
        .sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DRIVER_PROPERTIES,
    };
    VkPhysicalDeviceIDProperties ids = {.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_ID_PROPERTIES};
    VkPhysicalDeviceProperties2 all = {
        .sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_PROPERTIES_2,
        .pNext = &ids,
    };

    *gpu = (struct gpu){0};
    instance->GetPhysicalDeviceProperties(handle, &all.properties);
    instance->GetPhysicalDeviceMemoryProperties(handle, &gpu->memory);
    if (instance->GetPhysicalDeviceProperties2) {
        if (gpu_read_extensions(gpu, instance, handle) ||
            all.properties.apiVersion >= VK_API_VERSION_1_2)
            ids.pNext = &driver;
        instance->GetPhysicalDeviceProperties2(handle, &all);
    }

    snprintf(gpu->name, sizeof(gpu->name), "%.255s", all.properties.deviceName);
    snprintf(gpu->driver, sizeof(gpu->driver), "%.100s%s%.150s", driver.driverName,
             driver.driverInfo[0] ? " " : "", driver.driverInfo);
    memcpy(gpu->uuid, ids.deviceUUID, sizeof(gpu->uuid));
    if (memcmp(gpu->uuid, no_uuid, sizeof(no_uuid)) == 0)
        gpu_invent_uuid(gpu, &all.properties);
    gpu->driver_identity = hash_bytes(driver.driverID, ids.driverUUID, VK_UUID_SIZE);
    gpu->quirks = quirks_find(driver.driverID);
}

Wire__DeviceInfo *gpu_describe(const struct gpu *gpu, const struct device *device,
                               const char *reason)
{
    struct description *description = malloc(sizeof(*description));
    if (!description)
        return NULL;

    Wire__DeviceInfo *info = &description->info;
    wire__device_info__init(info);
    info->uuid.data = memcpy(description->uuid, gpu->uuid, VK_UUID_SIZE);
    info->uuid.len = VK_UUID_SIZE;
    info->name = memcpy(description->name, gpu->name, NAME_SIZE);
    info->driver = memcpy(description->driver, gpu->driver, NAME_SIZE);
    info->id_space = gpu->quirks->ids_are_local ? 0 : device->id_space;
    info->driver_source = device->driver_source;
    info->source_reason = (char *)reason;
    info->addresses = device->addresses;
    info->internal_known =
        device->addresses || (device->driver_source && !gpu->quirks->report_omits_internal);

    info->heaps = description->heap_pointers;
    info->n_heaps = (size_t)min_u64(gpu->memory.memoryHeapCount, VK_MAX_MEMORY_HEAPS);
    for (size_t i = 0; i < info->n_heaps; i++) {
        const VkMemoryHeap *heap = &gpu->memory.memoryHeaps[i];
        info->heaps[i] = &description->heaps[i];
        wire__heap_info__init(info->heaps[i]);
        info->heaps[i]->size = heap->size;
        info->heaps[i]->device_local = (heap->flags & VK_MEMORY_HEAP_DEVICE_LOCAL_BIT) != 0;
    }
    return info;
}
