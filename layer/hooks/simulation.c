#include "layer/hooks/simulation.h"

#include "layer/base/chain.h"
#include "layer/hooks/hooks.h"
#include "layer/hooks/report.h"
#include "layer/table/table.h"

/* Its key is its handle. It has the size that was asked for, whatever the driver made of that. */
struct allocation {
    struct map_entry entry;
    uint64_t size;
    uint8_t heap;
};

static _Atomic uint64_t allocation_calls;

void simulation_init(void)
{
    allocation_calls = 0;
}

/* The same in all of the process's instances, and never 0. */
static uint64_t gpu_identify(const struct instance *instance, VkPhysicalDevice physical)
{
    VkPhysicalDeviceIDProperties ids = {.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_ID_PROPERTIES};
    VkPhysicalDeviceProperties2 all = {.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_PROPERTIES_2,
                                       .pNext = &ids};

    if (instance->GetPhysicalDeviceProperties2)
        instance->GetPhysicalDeviceProperties2(physical, &all);
    return hash_bytes(all.properties.deviceID, ids.deviceUUID, VK_UUID_SIZE) | 1;
}

void simulation_add_device(struct device *device)
{
    if (!device->instance->settings.vram)
        return;

    const uint64_t gpu = gpu_identify(device->instance, device->physical);
    table_lock();
    map_init(&device->simulated.allocations);
    device->simulated.gpu = gpu;
    table_unlock();
}

void simulation_remove_device(struct device *device)
{
    table_lock();
    if (device->simulated.gpu)
        map_clear(&device->simulated.allocations);
    device->simulated.gpu = 0;
    table_unlock();
}

static bool heap_is_on_device(const VkPhysicalDeviceMemoryProperties *memory, uint32_t heap)
{
    return heap < memory->memoryHeapCount &&
           (memory->memoryHeaps[heap].flags & VK_MEMORY_HEAP_DEVICE_LOCAL_BIT);
}

/* What the process holds on a GPU, in one device heap or with HEAP_UNKNOWN in all. Needs the lock.
 */
static uint64_t gpu_usage(uint64_t gpu, uint32_t wanted)
{
    uint64_t bytes = 0;

    for (const struct slot *slot = dispatch_devices; slot; slot = slot->next) {
        const struct simulated_device *device = &((const struct device *)slot)->simulated;
        for (uint32_t heap = 0; device->gpu == gpu && heap < VK_MAX_MEMORY_HEAPS; heap++)
            bytes += wanted == HEAP_UNKNOWN || wanted == heap ? device->heap_bytes[heap] : 0;
    }
    return bytes;
}

static void heaps_shrink(VkPhysicalDeviceMemoryProperties *memory, uint64_t vram)
{
    for (uint32_t heap = 0; vram && heap < memory->memoryHeapCount; heap++)
        if (heap_is_on_device(memory, heap))
            memory->memoryHeaps[heap].size = min_u64(memory->memoryHeaps[heap].size, vram);
}

static VKAPI_ATTR void VKAPI_CALL simulate_heaps(VkPhysicalDevice physical,
                                                 VkPhysicalDeviceMemoryProperties *memory)
{
    const struct instance *instance = instance_of(physical);

    instance->GetPhysicalDeviceMemoryProperties(physical, memory);
    heaps_shrink(memory, instance->settings.vram);
}

/* The usage too must be that of the smaller card: lavapipe gives the whole machine's. */
static VKAPI_ATTR void VKAPI_CALL simulate_budgets(VkPhysicalDevice physical,
                                                   VkPhysicalDeviceMemoryProperties2 *memory)
{
    const struct instance *instance = instance_of(physical);
    const uint64_t vram = instance->settings.vram;
    VkPhysicalDeviceMemoryBudgetPropertiesEXT *budgets = (void *)chain_find(
        memory->pNext, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_MEMORY_BUDGET_PROPERTIES_EXT);

    /* A program may call this although it enabled nothing that has it. */
    if (instance->GetPhysicalDeviceMemoryProperties2)
        instance->GetPhysicalDeviceMemoryProperties2(physical, memory);
    else
        instance->GetPhysicalDeviceMemoryProperties(physical, &memory->memoryProperties);
    heaps_shrink(&memory->memoryProperties, vram);
    if (!budgets || !vram)
        return;

    const uint64_t gpu = gpu_identify(instance, physical);
    table_lock();
    for (uint32_t heap = 0; heap < VK_MAX_MEMORY_HEAPS; heap++) {
        if (heap_is_on_device(&memory->memoryProperties, heap)) {
            budgets->heapBudget[heap] = min_u64(budgets->heapBudget[heap], vram);
            budgets->heapUsage[heap] = gpu_usage(gpu, heap);
        }
    }
    table_unlock();
}

static bool is_import(const VkMemoryAllocateInfo *info)
{
    const VkImportMemoryFdInfoKHR *file =
        chain_find(info->pNext, VK_STRUCTURE_TYPE_IMPORT_MEMORY_FD_INFO_KHR);
    const VkImportMemoryHostPointerInfoEXT *host =
        chain_find(info->pNext, VK_STRUCTURE_TYPE_IMPORT_MEMORY_HOST_POINTER_INFO_EXT);

    return (file && file->handleType) || (host && host->handleType);
}

/* Before the driver is called, so that two threads cannot both take the last room. */
static bool card_reserve(struct device *device, uint8_t heap, uint64_t size)
{
    const struct settings *settings = &device->instance->settings;

    table_lock();
    const bool fits =
        settings->overcommit ||
        size <= excess_u64(settings->vram, gpu_usage(device->simulated.gpu, HEAP_UNKNOWN));
    if (fits)
        device->simulated.heap_bytes[heap] += size;
    table_unlock();
    return fits;
}

/* With a null `memory`, gives the reservation back. */
static void card_settle(struct device *device, uint8_t heap, uint64_t size, VkDeviceMemory memory)
{
    table_lock();
    struct allocation *allocation = memory ? map_obtain(&device->simulated.allocations,
                                                        HANDLE_BITS(memory), sizeof(*allocation))
                                           : NULL;
    if (allocation) {
        allocation->size = size;
        allocation->heap = heap;
    } else {
        device->simulated.heap_bytes[heap] -= size;
    }
    table_unlock();
}

static VKAPI_ATTR VkResult VKAPI_CALL simulate_allocate(VkDevice handle,
                                                        const VkMemoryAllocateInfo *info,
                                                        const VkAllocationCallbacks *allocator,
                                                        VkDeviceMemory *memory)
{
    struct device *device = device_of(handle);
    const uint64_t size = info->allocationSize;
    const uint8_t heap = device_heap_of_type(device, info->memoryTypeIndex);
    const bool counts =
        device->simulated.gpu && heap_is_on_device(&device->memory, heap) && !is_import(info);

    if (++allocation_calls == device->instance->settings.fail_allocation ||
        (counts && !card_reserve(device, heap, size))) {
        report_failed_allocation(device, (struct failure){.size = size,
                                                          .type = VK_OBJECT_TYPE_DEVICE_MEMORY,
                                                          .heap = heap,
                                                          .simulated = true});
        return VK_ERROR_OUT_OF_DEVICE_MEMORY;
    }

    const VkResult result = memory_allocate(handle, info, allocator, memory);
    if (counts)
        card_settle(device, heap, size, result == VK_SUCCESS ? *memory : VK_NULL_HANDLE);
    return result;
}

static VKAPI_ATTR void VKAPI_CALL simulate_free(VkDevice handle, VkDeviceMemory memory,
                                                const VkAllocationCallbacks *allocator)
{
    struct simulated_device *device = &device_of(handle)->simulated;

    table_lock();
    const struct allocation *allocation =
        device->gpu ? map_find(&device->allocations, HANDLE_BITS(memory)) : NULL;
    if (allocation) {
        device->heap_bytes[allocation->heap] -= allocation->size;
        map_remove(&device->allocations, HANDLE_BITS(memory));
    }
    table_unlock();
    memory_free(handle, memory, allocator);
}

const struct hook simulation_instance_hooks[] = {
    HOOK(GetPhysicalDeviceMemoryProperties, simulate_heaps, HOOK_IF_SIMULATING),
    HOOK(GetPhysicalDeviceMemoryProperties2, simulate_budgets, HOOK_IF_SIMULATING),
    HOOK(GetPhysicalDeviceMemoryProperties2KHR, simulate_budgets, HOOK_IF_SIMULATING),
    {0},
};

const struct hook simulation_hooks[] = {
    HOOK(AllocateMemory, simulate_allocate, HOOK_IF_SIMULATING),
    HOOK(FreeMemory, simulate_free, HOOK_IF_SIMULATING),
    {0},
};
