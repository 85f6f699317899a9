/* The calls that bind memory. They count nothing; they only tell binding.c what is being bound. */
#include "layer/base/call.h"
#include "layer/hooks/hooks.h"

#include <stdlib.h>

enum {
    SIZES_ON_STACK = 16
};

struct buffer_call {
    struct bind_call bind;
    uint64_t few_sizes[SIZES_ON_STACK];
    uint64_t *many_sizes;
};

static void bind_enter(struct bind_call *call, struct device *device, VkObjectType type,
                       const void *infos, uint32_t count)
{
    *call = (struct bind_call){.type = type, .infos = infos, .count = count};
    call_enter(&call->call, device, CALL_BIND);
}

static void buffers_enter(struct buffer_call *call, struct device *device,
                          const VkBindBufferMemoryInfo *infos, uint32_t count)
{
    bind_enter(&call->bind, device, VK_OBJECT_TYPE_BUFFER, infos, count);
    call->many_sizes = NULL;
    if (!device->quirks->buffer_range_wrong)
        return;

    uint64_t *sizes = call->few_sizes;
    if (count > SIZES_ON_STACK)
        sizes = call->many_sizes = calloc(count, sizeof(*sizes));
    for (uint32_t i = 0; sizes && i < count; i++) {
        VkMemoryRequirements needs;
        device->GetBufferMemoryRequirements(device->handle, infos[i].buffer, &needs);
        sizes[i] = needs.size;
    }
    call->bind.sizes = sizes;
}

static void buffers_leave(const struct buffer_call *call)
{
    call_leave(&call->bind.call);
    free(call->many_sizes);
}

static VKAPI_ATTR VkResult VKAPI_CALL bind_buffer(VkDevice handle, VkBuffer buffer,
                                                  VkDeviceMemory memory, VkDeviceSize offset)
{
    struct device *device = device_of(handle);
    const VkBindBufferMemoryInfo info = {
        .buffer = buffer, .memory = memory, .memoryOffset = offset};
    struct buffer_call call;

    buffers_enter(&call, device, &info, 1);
    const VkResult result = device->BindBufferMemory(handle, buffer, memory, offset);
    buffers_leave(&call);
    return result;
}

static VKAPI_ATTR VkResult VKAPI_CALL bind_buffers(VkDevice handle, uint32_t count,
                                                   const VkBindBufferMemoryInfo *infos)
{
    struct device *device = device_of(handle);
    struct buffer_call call;

    buffers_enter(&call, device, infos, count);
    const VkResult result = device->BindBufferMemory2KHR
                                ? device->BindBufferMemory2KHR(handle, count, infos)
                                : device->BindBufferMemory2(handle, count, infos);
    buffers_leave(&call);
    return result;
}

static VKAPI_ATTR VkResult VKAPI_CALL bind_image(VkDevice handle, VkImage image,
                                                 VkDeviceMemory memory, VkDeviceSize offset)
{
    struct device *device = device_of(handle);
    const VkBindImageMemoryInfo info = {.image = image};
    struct bind_call call;

    bind_enter(&call, device, VK_OBJECT_TYPE_IMAGE, &info, 1);
    const VkResult result = device->BindImageMemory(handle, image, memory, offset);
    call_leave(&call.call);
    return result;
}

static VKAPI_ATTR VkResult VKAPI_CALL bind_images(VkDevice handle, uint32_t count,
                                                  const VkBindImageMemoryInfo *infos)
{
    struct device *device = device_of(handle);
    struct bind_call call;

    bind_enter(&call, device, VK_OBJECT_TYPE_IMAGE, infos, count);
    const VkResult result = device->BindImageMemory2KHR
                                ? device->BindImageMemory2KHR(handle, count, infos)
                                : device->BindImageMemory2(handle, count, infos);
    call_leave(&call.call);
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

const struct hook bind_hooks[] = {
    HOOK(BindBufferMemory, bind_buffer, HOOK_IF_ADDRESSES),
    HOOK(BindBufferMemory2, bind_buffers, HOOK_IF_ADDRESSES),
    HOOK(BindBufferMemory2KHR, bind_buffers, HOOK_IF_ADDRESSES),
    HOOK(BindImageMemory, bind_image, HOOK_IF_ADDRESSES),
    HOOK(BindImageMemory2, bind_images, HOOK_IF_ADDRESSES),
    HOOK(BindImageMemory2KHR, bind_images, HOOK_IF_ADDRESSES),
    HOOK(BeginCommandBuffer, bind_begin_commands, HOOK_IF_ADDRESSES),
    {0},
};
