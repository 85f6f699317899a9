#include "layer/base/gpu.h"

#include "common/hash.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>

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
    char pci[PCI_ADDRESS_SIZE];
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

/* Returns whether they could be listed. */
static bool gpu_read_extensions(struct gpu *gpu, const struct instance *instance,
                                VkPhysicalDevice handle)
{
    static const char *const names[OFFER_COUNT] = {
        [OFFER_REPORT] = VK_EXT_DEVICE_MEMORY_REPORT_EXTENSION_NAME,
        [OFFER_BINDINGS] = VK_EXT_DEVICE_ADDRESS_BINDING_REPORT_EXTENSION_NAME,
        [OFFER_DRIVER_PROPERTIES] = VK_KHR_DRIVER_PROPERTIES_EXTENSION_NAME,
        [OFFER_PCI] = VK_EXT_PCI_BUS_INFO_EXTENSION_NAME,
        [OFFER_DRM] = VK_EXT_PHYSICAL_DEVICE_DRM_EXTENSION_NAME,
        [OFFER_BUDGET] = VK_EXT_MEMORY_BUDGET_EXTENSION_NAME,
    };
    uint32_t count;
    VkExtensionProperties *list = gpu_list_extensions(instance, handle, &count);

    if (!list)
        return false;
    for (uint32_t i = 0; i < count; i++)
        for (size_t offer = 0; offer < OFFER_COUNT; offer++)
            gpu->offers[offer] |= strcmp(list[i].extensionName, names[offer]) == 0;
    free(list);
    return true;
}

static void properties_ask(VkPhysicalDeviceProperties2 *all, void *more, VkStructureType type)
{
    const VkBaseOutStructure header = {type, all->pNext};
    all->pNext = memcpy(more, &header, sizeof(header));
}

static void gpu_locate(struct gpu *gpu, const VkPhysicalDevicePCIBusInfoPropertiesEXT *pci,
                       const VkPhysicalDeviceDrmPropertiesEXT *drm)
{
    if (gpu->offers[OFFER_PCI])
        snprintf(gpu->pci, sizeof(gpu->pci), "%04x:%02x:%02x.%x", pci->pciDomain,
                 pci->pciBus & 0xff, pci->pciDevice & 0x1f, pci->pciFunction & 0x7);
    if (drm->hasPrimary)
        gpu->drm_primary = makedev((unsigned)drm->primaryMajor, (unsigned)drm->primaryMinor);
    if (drm->hasRender)
        gpu->drm_render = makedev((unsigned)drm->renderMajor, (unsigned)drm->renderMinor);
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
    VkPhysicalDeviceDriverProperties driver = {0};
    VkPhysicalDevicePCIBusInfoPropertiesEXT pci = {0};
    VkPhysicalDeviceDrmPropertiesEXT drm = {0};
    VkPhysicalDeviceIDProperties ids = {.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_ID_PROPERTIES};
    VkPhysicalDeviceProperties2 all = {
        .sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_PROPERTIES_2,
        .pNext = &ids,
    };

    *gpu = (struct gpu){0};
    instance->GetPhysicalDeviceProperties(handle, &all.properties);
    instance->GetPhysicalDeviceMemoryProperties(handle, &gpu->memory);
    if (instance->GetPhysicalDeviceProperties2) {
        gpu->located = gpu_read_extensions(gpu, instance, handle);
        if (gpu->offers[OFFER_DRIVER_PROPERTIES] || all.properties.apiVersion >= VK_API_VERSION_1_2)
            properties_ask(&all, &driver, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DRIVER_PROPERTIES);
        if (gpu->offers[OFFER_PCI])
            properties_ask(&all, &pci,
                           VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_PCI_BUS_INFO_PROPERTIES_EXT);
        if (gpu->offers[OFFER_DRM])
            properties_ask(&all, &drm, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DRM_PROPERTIES_EXT);
        instance->GetPhysicalDeviceProperties2(handle, &all);
        gpu_locate(gpu, &pci, &drm);
    }

    gpu->unified = all.properties.deviceType == VK_PHYSICAL_DEVICE_TYPE_INTEGRATED_GPU ||
                   all.properties.deviceType == VK_PHYSICAL_DEVICE_TYPE_CPU;
    snprintf(gpu->name, sizeof(gpu->name), "%.255s", all.properties.deviceName);
    snprintf(gpu->driver, sizeof(gpu->driver), "%.100s%s%.150s", driver.driverName,
             driver.driverInfo[0] ? " " : "", driver.driverInfo);
    memcpy(gpu->uuid, ids.deviceUUID, sizeof(gpu->uuid));
    if (memcmp(gpu->uuid, no_uuid, sizeof(no_uuid)) == 0)
        gpu_invent_uuid(gpu, &all.properties);
    gpu->driver_identity = hash_bytes(driver.driverID, ids.driverUUID, VK_UUID_SIZE);
    gpu->quirks = quirks_find(&driver);
    if (gpu->offers[OFFER_REPORT] && instance->settings.source != SOURCE_API)
        gpu->verdict = verdict_read(verdict_key(&all.properties, &ids, &driver));
    gpu->ids_are_global = gpu->verdict.ids == FINDING_UNTRIED ? !gpu->quirks->needs_trial
                                                              : gpu->verdict.ids == FINDING_HELD;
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
    info->located = gpu->located;
    info->unified = gpu->unified;
    info->pci = memcpy(description->pci, gpu->pci, PCI_ADDRESS_SIZE);
    info->drm_primary = gpu->drm_primary;
    info->drm_render = gpu->drm_render;
    info->resources = device->instance->settings.resources;
    info->id_space = gpu->ids_are_global ? device->id_space : 0;
    info->driver_source = device->driver_source;
    info->source_reason = (char *)reason;
    info->addresses = device->addresses;
    info->internal_known =
        device->addresses || (device->driver_source && !gpu->quirks->report_omits_internal);
    info->internal_is_bound = info->internal_known && gpu->quirks->bindings_partial;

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
