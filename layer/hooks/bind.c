/*
 * The calls that bind buffers and images to memory. A range that the driver reports meanwhile is
 * noted in the call, and goes into the resource's record afterwards.
 */
#include "layer/base/chain.h"
#include "layer/hooks/binding.h"
#include "layer/hooks/hooks.h"
#include "layer/sender/sender.h"
#include "layer/table/journal.h"
#include "layer/table/table.h"

#include <stdlib.h>

enum {
    BINDS_ON_STACK = 16
};

/* VkBindMemoryStatus, which is newer than the oldest headers that we build with. */
#define STRUCTURE_TYPE_BIND_STATUS ((VkStructureType)1000545002)

struct bind_status {
    VkStructureType sType;
    const void *pNext;
    VkResult *pResult;
};

/* Turnip reports the whole memory's range for a buffer, which would make all in it look alike. */
static void bind_narrow(struct bind *bind, const struct record *block)
{
    struct range *range = &bind->range;

    if (block->address == range->address && block->extent == range->extent &&
        bind->offset < range->extent) {
        range->address += bind->offset;
        range->extent = min_u64(range->extent - bind->offset, bind->size);
    }
}

/* The record to fill. Each further plane of an image gets a copy of the first one's. */
static struct record *bind_obtain(const struct device *device, enum record_kind kind,
                                  uint64_t handle)
{
    struct record *record = table_find_resource(device, kind, handle);

    if (!record || !record_is_journalled(record))
        return record && !record->sparse ? record : NULL;
    return kind == RECORD_IMAGE ? table_add_plane(record) : NULL;
}

static void bind_record(struct device *device, VkObjectType type, struct bind *bind)
{
    const bool is_buffer = type == VK_OBJECT_TYPE_BUFFER;
    struct record *block =
        bind->succeeded && bind->memory
            ? table_find(device, RECORD_MEMORY, VK_OBJECT_TYPE_DEVICE_MEMORY, bind->memory)
            : NULL;
    struct record *record =
        block ? bind_obtain(device, is_buffer ? RECORD_BUFFER : RECORD_IMAGE, bind->handle) : NULL;
    const bool mapped = bind->range.extent && device->addresses;

    if (record && is_buffer)
        bind->size = record->size;
    if (mapped && block && is_buffer && bind->size && device->quirks->buffer_range_wrong)
        bind_narrow(bind, block);
    if (!record) {
        if (mapped)
            binding_add_placed_range(device, type, bind);
        return;
    }

    record->size = bind->size;
    record_place(record, block, bind->offset);
    if (record->purpose == WIRE__RESOURCE_KIND__RESOURCE_KIND_STAGING && !block->host_visible)
        record->purpose = WIRE__RESOURCE_KIND__RESOURCE_KIND_OTHER;
    if (mapped)
        binding_map(record, &bind->range);
    journal_change(record);
}

static void bind_enter(struct bind_call *call, struct device *device, VkObjectType type,
                       struct bind *binds, uint32_t count)
{
    *call = (struct bind_call){.type = type, .binds = binds, .count = binds ? count : 0};
    call_enter(&call->call, device, CALL_BIND);
}

static void bind_finish(const struct bind_call *call)
{
    table_lock();
    if (!call->binds)
        journal_mark_details_incomplete();
    for (uint32_t i = 0; i < call->count; i++)
        bind_record(call->call.device, call->type, &call->binds[i]);
    table_unlock();
    sender_commit();
}

/* When a call fails, only a status says that one of its binds took place. */
static bool bind_succeeded(VkResult result, const void *chain)
{
    const struct bind_status *status =
        result == VK_SUCCESS ? NULL : chain_find(chain, STRUCTURE_TYPE_BIND_STATUS);
    return (status ? *status->pResult : result) == VK_SUCCESS;
}

static void buffer_finish_bind(const struct device *device, struct bind *bind, VkBuffer buffer,
                               bool succeeded)
{
    VkMemoryRequirements needs;

    bind->succeeded = succeeded;
    if (device->quirks->buffer_range_wrong && !device->instance->settings.resources && succeeded) {
        device->GetBufferMemoryRequirements(device->handle, buffer, &needs);
        bind->size = needs.size;
    }
}

/* After the bind, since some images may not be asked before. One on a swapchain has no memory. */
static void image_finish_bind(const struct device *device, struct bind *bind, VkImage image,
                              const void *chain, bool succeeded)
{
    const VkBindImagePlaneMemoryInfo *plane =
        chain_find(chain, VK_STRUCTURE_TYPE_BIND_IMAGE_PLANE_MEMORY_INFO);
    const PFN_vkGetImageMemoryRequirements2 ask =
        device->GetImageMemoryRequirements2KHR ?: device->GetImageMemoryRequirements2;
    VkMemoryRequirements2 needs = {.sType = VK_STRUCTURE_TYPE_MEMORY_REQUIREMENTS_2};

    bind->succeeded = succeeded;
    if (!succeeded || !bind->memory || !device->instance->settings.resources)
        return;
    if (plane && ask) {
        const VkImagePlaneMemoryRequirementsInfo which = {
            .sType = VK_STRUCTURE_TYPE_IMAGE_PLANE_MEMORY_REQUIREMENTS_INFO,
            .planeAspect = plane->planeAspect,
        };
        const VkImageMemoryRequirementsInfo2 question = {
            VK_STRUCTURE_TYPE_IMAGE_MEMORY_REQUIREMENTS_INFO_2, &which, image};
        ask(device->handle, &question, &needs);
    } else if (!plane && device->GetImageMemoryRequirements) {
        device->GetImageMemoryRequirements(device->handle, image, &needs.memoryRequirements);
    }
    bind->size = needs.memoryRequirements.size ?: bind->range.extent;
}

HOOK_HOT static VKAPI_ATTR VkResult VKAPI_CALL bind_buffer(VkDevice handle, VkBuffer buffer,
                                                           VkDeviceMemory memory,
                                                           VkDeviceSize offset)
{
    struct device *device = device_of(handle);
    struct bind bind = {
        .handle = HANDLE_BITS(buffer), .memory = HANDLE_BITS(memory), .offset = offset};
    struct bind_call call CALL_GUARDED;

    bind_enter(&call, device, VK_OBJECT_TYPE_BUFFER, &bind, 1);
    const VkResult result = device->BindBufferMemory(handle, buffer, memory, offset);
    call_leave(&call.call);
    buffer_finish_bind(device, &bind, buffer, result == VK_SUCCESS);
    bind_finish(&call);
    return result;
}

static VKAPI_ATTR VkResult VKAPI_CALL bind_image(VkDevice handle, VkImage image,
                                                 VkDeviceMemory memory, VkDeviceSize offset)
{
    struct device *device = device_of(handle);
    struct bind bind = {
        .handle = HANDLE_BITS(image), .memory = HANDLE_BITS(memory), .offset = offset};
    struct bind_call call CALL_GUARDED;

    bind_enter(&call, device, VK_OBJECT_TYPE_IMAGE, &bind, 1);
    const VkResult result = device->BindImageMemory(handle, image, memory, offset);
    call_leave(&call.call);
    image_finish_bind(device, &bind, image, NULL, result == VK_SUCCESS);
    bind_finish(&call);
    return result;
}

static VKAPI_ATTR VkResult VKAPI_CALL bind_buffers(VkDevice handle, uint32_t count,
                                                   const VkBindBufferMemoryInfo *infos)
{
    struct device *device = device_of(handle);
    struct bind few[BINDS_ON_STACK];
    struct bind *many = count > BINDS_ON_STACK ? calloc(count, sizeof(*many)) : NULL;
    struct bind_call call CALL_GUARDED;

    bind_enter(&call, device, VK_OBJECT_TYPE_BUFFER, count > BINDS_ON_STACK ? many : few, count);
    for (uint32_t i = 0; i < call.count; i++)
        call.binds[i] = (struct bind){.handle = HANDLE_BITS(infos[i].buffer),
                                      .memory = HANDLE_BITS(infos[i].memory),
                                      .offset = infos[i].memoryOffset};
    const VkResult result =
        (device->BindBufferMemory2KHR ?: device->BindBufferMemory2)(handle, count, infos);
    call_leave(&call.call);

    for (uint32_t i = 0; i < call.count; i++)
        buffer_finish_bind(device, &call.binds[i], infos[i].buffer,
                           bind_succeeded(result, infos[i].pNext));
    bind_finish(&call);
    free(many);
    return result;
}

static VKAPI_ATTR VkResult VKAPI_CALL bind_images(VkDevice handle, uint32_t count,
                                                  const VkBindImageMemoryInfo *infos)
{
    struct device *device = device_of(handle);
    struct bind few[BINDS_ON_STACK];
    struct bind *many = count > BINDS_ON_STACK ? calloc(count, sizeof(*many)) : NULL;
    struct bind_call call CALL_GUARDED;

    bind_enter(&call, device, VK_OBJECT_TYPE_IMAGE, count > BINDS_ON_STACK ? many : few, count);
    for (uint32_t i = 0; i < call.count; i++)
        call.binds[i] = (struct bind){.handle = HANDLE_BITS(infos[i].image),
                                      .memory = HANDLE_BITS(infos[i].memory),
                                      .offset = infos[i].memoryOffset};
    const VkResult result =
        (device->BindImageMemory2KHR ?: device->BindImageMemory2)(handle, count, infos);
    call_leave(&call.call);

    for (uint32_t i = 0; i < call.count; i++)
        image_finish_bind(device, &call.binds[i], infos[i].image, infos[i].pNext,
                          bind_succeeded(result, infos[i].pNext));
    bind_finish(&call);
    free(many);
    return result;
}

/* vkCmd functions are not hooked, so this says whose the memory is that they make a driver bind. */
static VKAPI_ATTR VkResult VKAPI_CALL bind_begin_commands(VkCommandBuffer commands,
                                                          const VkCommandBufferBeginInfo *info)
{
    struct device *device = device_of(commands);
    this_thread.last_device = device;
    return device->BeginCommandBuffer(commands, info);
}

#define BIND_HOOK(name, function) HOOK(name, function, HOOK_IF_RESOURCES | HOOK_IF_ADDRESSES)

const struct hook bind_hooks[] = {
    BIND_HOOK(BindBufferMemory, bind_buffer),
    BIND_HOOK(BindBufferMemory2, bind_buffers),
    BIND_HOOK(BindBufferMemory2KHR, bind_buffers),
    BIND_HOOK(BindImageMemory, bind_image),
    BIND_HOOK(BindImageMemory2, bind_images),
    BIND_HOOK(BindImageMemory2KHR, bind_images),
    HOOK(BeginCommandBuffer, bind_begin_commands, HOOK_IF_ADDRESSES),
    {0},
};
