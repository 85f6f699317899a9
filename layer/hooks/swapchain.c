/* Swapchain images are allocated inside the driver. Where it does not tell, they are estimated. */
#include "layer/base/call.h"
#include "layer/hooks/hooks.h"
#include "layer/hooks/object.h"
#include "layer/hooks/report.h"
#include "layer/sender/sender.h"

enum {
    IMAGES_MAX = 64
};

/* Runs of VkFormat that are not four bytes a pixel, among those that can be presented. */
static const struct {
    VkFormat first, last;
    uint32_t bytes;
} pixel_sizes[] = {
    {VK_FORMAT_R4G4B4A4_UNORM_PACK16, VK_FORMAT_A1R5G5B5_UNORM_PACK16, 2},
    {VK_FORMAT_A4R4G4B4_UNORM_PACK16, VK_FORMAT_A4B4G4R4_UNORM_PACK16, 2},
    {VK_FORMAT_R8G8B8_UNORM, VK_FORMAT_B8G8R8_SRGB, 3},
    {VK_FORMAT_R16G16B16A16_UNORM, VK_FORMAT_R16G16B16A16_SFLOAT, 8},
    {VK_FORMAT_R32G32B32A32_UINT, VK_FORMAT_R32G32B32A32_SFLOAT, 16},
};

static uint64_t swapchain_image_size(const VkSwapchainCreateInfoKHR *info)
{
    uint64_t bytes = 4;
    for (size_t i = 0; i < ARRAY_SIZE(pixel_sizes); i++)
        if (info->imageFormat >= pixel_sizes[i].first && info->imageFormat <= pixel_sizes[i].last)
            bytes = pixel_sizes[i].bytes;
    return bytes * info->imageExtent.width * info->imageExtent.height * info->imageArrayLayers;
}

static uint8_t swapchain_heap(const struct device *device)
{
    for (uint8_t heap = 0; heap < device->memory.memoryHeapCount; heap++)
        if (device->memory.memoryHeaps[heap].flags & VK_MEMORY_HEAP_DEVICE_LOCAL_BIT)
            return heap;
    return HEAP_UNKNOWN;
}

static void swapchain_estimate(struct device *device, const VkSwapchainCreateInfoKHR *info,
                               VkSwapchainKHR swapchain)
{
    const uint16_t stack = call_stack(device->instance);
    uint32_t count = info->minImageCount;
    device->GetSwapchainImagesKHR(device->handle, swapchain, &count, NULL);

    table_lock();
    for (uint32_t i = 0; i < count; i++) {
        struct record *record =
            table_new(device, RECORD_MEMORY, VK_OBJECT_TYPE_SWAPCHAIN_KHR, HANDLE_BITS(swapchain));
        if (!record)
            break;
        record->size = swapchain_image_size(info);
        record->stack = stack;
        record->heap = swapchain_heap(device);
        record_set(record, RECORD_BY_HANDLE | WIRE__FLAG__FLAG_COUNTED | WIRE__FLAG__FLAG_INTERNAL |
                               WIRE__FLAG__FLAG_ESTIMATED);
        table_insert(record);
    }
    table_unlock();
}

/* After a call that was to make `count` swapchains. The size of a failure is an estimate too. */
static void swapchains_record(const struct swapchain_call *call, VkResult result, uint32_t count,
                              const VkSwapchainCreateInfoKHR *infos,
                              const VkSwapchainKHR *swapchains)
{
    struct device *device = call->call.device;
    uint64_t wanted = 0;

    for (uint32_t i = 0; i < count; i++) {
        const bool told_later =
            (device->driver_source || device->addresses) &&
            (infos[i].flags & VK_SWAPCHAIN_CREATE_DEFERRED_MEMORY_ALLOCATION_BIT_EXT);
        if (result == VK_SUCCESS && !call->counted && !told_later)
            swapchain_estimate(device, &infos[i], swapchains[i]);
        wanted += infos[i].minImageCount * swapchain_image_size(&infos[i]);
    }
    if (result_is_out_of_memory(result) && !call->failure_reported) {
        const uint8_t heap =
            result == VK_ERROR_OUT_OF_DEVICE_MEMORY ? swapchain_heap(device) : HEAP_UNKNOWN;
        report_failed_allocation(
            device,
            (struct failure){.size = wanted, .type = VK_OBJECT_TYPE_SWAPCHAIN_KHR, .heap = heap});
    }
    sender_commit();
}

static VKAPI_ATTR VkResult VKAPI_CALL swapchain_create(VkDevice handle,
                                                       const VkSwapchainCreateInfoKHR *info,
                                                       const VkAllocationCallbacks *allocator,
                                                       VkSwapchainKHR *swapchain)
{
    struct device *device = device_of(handle);
    struct swapchain_call call CALL_GUARDED = {0};

    call_enter(&call.call, device, CALL_SWAPCHAIN);
    const VkResult result = device->CreateSwapchainKHR(handle, info, allocator, swapchain);
    call_leave(&call.call);
    swapchains_record(&call, result, 1, info, swapchain);
    return result;
}

static VKAPI_ATTR VkResult VKAPI_CALL
swapchain_create_shared(VkDevice handle, uint32_t count, const VkSwapchainCreateInfoKHR *infos,
                        const VkAllocationCallbacks *allocator, VkSwapchainKHR *swapchains)
{
    struct device *device = device_of(handle);
    struct swapchain_call call CALL_GUARDED = {0};

    call_enter(&call.call, device, CALL_SWAPCHAIN);
    const VkResult result =
        device->CreateSharedSwapchainsKHR(handle, count, infos, allocator, swapchains);
    call_leave(&call.call);
    swapchains_record(&call, result, count, infos, swapchains);
    return result;
}

/* The program may name the images, but never destroys them. */
static void swapchain_drop_image_names(struct device *device, VkSwapchainKHR swapchain)
{
    VkImage images[IMAGES_MAX];
    uint32_t count = 0;

    device->GetSwapchainImagesKHR(device->handle, swapchain, &count, NULL);
    count = (uint32_t)min_u64(count, IMAGES_MAX);
    if (!count || device->GetSwapchainImagesKHR(device->handle, swapchain, &count, images) < 0)
        return;
    table_lock();
    for (uint32_t i = 0; i < count; i++) {
        struct record *name =
            table_find(device, RECORD_NAME, VK_OBJECT_TYPE_IMAGE, HANDLE_BITS(images[i]));
        if (name)
            table_retire(name);
    }
    table_unlock();
}

static VKAPI_ATTR void VKAPI_CALL swapchain_destroy(VkDevice handle, VkSwapchainKHR swapchain,
                                                    const VkAllocationCallbacks *allocator)
{
    const VkObjectType type = VK_OBJECT_TYPE_SWAPCHAIN_KHR;
    struct device *device = device_of(handle);
    struct record *image;

    table_lock();
    const bool named = device->named;
    table_unlock();
    if (swapchain && named)
        swapchain_drop_image_names(device, swapchain);
    table_lock();
    while ((image = table_find(device, RECORD_MEMORY, type, HANDLE_BITS(swapchain))))
        table_retire(image);
    struct record *name = object_take_name(device, type, HANDLE_BITS(swapchain));
    table_unlock();

    this_thread.last_device = device;
    device->DestroySwapchainKHR(handle, swapchain, allocator);
    object_drop_name(name);
    sender_commit();
}

const struct hook swapchain_hooks[] = {
    HOOK(CreateSwapchainKHR, swapchain_create, HOOK_IF_ACTIVE),
    HOOK(CreateSharedSwapchainsKHR, swapchain_create_shared, HOOK_IF_ACTIVE),
    HOOK(DestroySwapchainKHR, swapchain_destroy, HOOK_IF_ACTIVE),
    {0},
};
