/* Buffers and images, and the objects for which a driver allocates memory of its own. */
#include "tests/support/actor/actor.h"

static VkResult add_if_made(struct call *call, const struct object *object, VkResult result)
{
    if (result == VK_SUCCESS)
        object_add(call, object);
    return result;
}

VkResult resource_buffer(struct call *call)
{
    const struct object *memory = object_find(call->words[2]);
    struct object object = {.device = memory->device, .type = VK_OBJECT_TYPE_BUFFER};
    VkDevice device = object.device->handle;
    const VkBufferCreateInfo info = {
        .sType = VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO,
        .size = call_number(call, 1),
        .usage = VK_BUFFER_USAGE_STORAGE_BUFFER_BIT |
                 (object.device->has_addresses ? VK_BUFFER_USAGE_SHADER_DEVICE_ADDRESS_BIT : 0),
    };
    VkResult result = vkCreateBuffer(device, &info, NULL, &object.buffer);
    if (add_if_made(call, &object, result) != VK_SUCCESS)
        return result;
    result = vkBindBufferMemory(device, object.buffer, memory->memory, call_number(call, 3));

    const VkBufferDeviceAddressInfo query = {
        .sType = VK_STRUCTURE_TYPE_BUFFER_DEVICE_ADDRESS_INFO,
        .buffer = object.buffer,
    };
    VkDeviceAddress address = 0;
    if (result == VK_SUCCESS && object.device->has_addresses)
        address = DEVICE_FUNCTION(object.device, vkGetBufferDeviceAddressKHR)(device, &query);
    call_reply(call, "0x%" PRIx64, address);
    return result;
}

static VkResult bind_pages(const struct object *buffer, const VkSparseMemoryBind *page)
{
    const VkSparseBufferMemoryBindInfo binds = {buffer->buffer, 1, page};
    const VkBindSparseInfo info = {
        .sType = VK_STRUCTURE_TYPE_BIND_SPARSE_INFO,
        .bufferBindCount = 1,
        .pBufferBinds = &binds,
    };
    VkQueue queue;
    vkGetDeviceQueue(buffer->device->handle, 0, 0, &queue);
    VkResult result = vkQueueBindSparse(queue, 1, &info, VK_NULL_HANDLE);
    return result == VK_SUCCESS ? vkQueueWaitIdle(queue) : result;
}

VkResult resource_sparse(struct call *call)
{
    const uint64_t page = 65536;
    const struct object *memory = object_find(call->words[2]);
    struct object object = {.device = memory->device, .type = VK_OBJECT_TYPE_BUFFER};
    const VkBufferCreateInfo info = {
        .sType = VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO,
        .flags = VK_BUFFER_CREATE_SPARSE_BINDING_BIT | VK_BUFFER_CREATE_SPARSE_RESIDENCY_BIT,
        .size = call_number(call, 1) * page,
        .usage = VK_BUFFER_USAGE_STORAGE_BUFFER_BIT,
    };
    VkResult result = vkCreateBuffer(object.device->handle, &info, NULL, &object.buffer);
    if (add_if_made(call, &object, result) == VK_SUCCESS)
        result = bind_pages(&object, &(VkSparseMemoryBind){.size = info.size});
    for (uint64_t offset = 0; result == VK_SUCCESS && offset < info.size; offset += page)
        result = bind_pages(&object, &(VkSparseMemoryBind){offset, page, memory->memory});
    return result;
}

VkResult resource_image(struct call *call)
{
    const struct object *memory = object_find(call->words[2]);
    struct object object = {.device = memory->device, .type = VK_OBJECT_TYPE_IMAGE};
    VkDevice device = object.device->handle;
    uint32_t width = call_number(call, 1);
    const VkImageCreateInfo info = {
        .sType = VK_STRUCTURE_TYPE_IMAGE_CREATE_INFO,
        .imageType = VK_IMAGE_TYPE_2D,
        .format = VK_FORMAT_R8G8B8A8_UNORM,
        .extent = {width, width, 1},
        .mipLevels = 1,
        .arrayLayers = 1,
        .samples = VK_SAMPLE_COUNT_1_BIT,
        .usage = VK_IMAGE_USAGE_SAMPLED_BIT,
    };
    VkResult result = vkCreateImage(device, &info, NULL, &object.image);
    if (add_if_made(call, &object, result) != VK_SUCCESS)
        return result;
    return vkBindImageMemory(device, object.image, memory->memory, call_number(call, 3));
}

VkResult resource_pipeline(struct call *call)
{
    /* clang-format off */
    static const uint32_t empty_shader[] = {
        0x07230203, 0x00010000, 0, 5, 0,    /* SPIR-V 1.0, with ids below 5 */
        0x00020011, 1,                      /* OpCapability Shader */
        0x0003000e, 0, 1,                   /* OpMemoryModel Logical GLSL450 */
        0x0005000f, 5, 1, 0x6e69616d, 0,    /* OpEntryPoint GLCompute %1 "main" */
        0x00060010, 1, 17, 1, 1, 1,         /* OpExecutionMode %1 LocalSize 1 1 1 */
        0x00020013, 2,                      /* %2 = OpTypeVoid */
        0x00030021, 3, 2,                   /* %3 = OpTypeFunction %2 */
        0x00050036, 2, 1, 0, 3,             /* %1 = OpFunction %2 None %3 */
        0x000200f8, 4,                      /* %4 = OpLabel */
        0x000100fd, 0x00010038,             /* OpReturn, OpFunctionEnd */
    };
    /* clang-format on */
    static const VkShaderModuleCreateInfo shader = {
        .sType = VK_STRUCTURE_TYPE_SHADER_MODULE_CREATE_INFO,
        .codeSize = sizeof(empty_shader),
        .pCode = empty_shader,
    };
    static const VkPipelineLayoutCreateInfo layout = {
        .sType = VK_STRUCTURE_TYPE_PIPELINE_LAYOUT_CREATE_INFO,
    };
    struct object object = {.device = device_current(), .type = VK_OBJECT_TYPE_PIPELINE};
    VkDevice device = object.device->handle;
    VkComputePipelineCreateInfo info = {
        .sType = VK_STRUCTURE_TYPE_COMPUTE_PIPELINE_CREATE_INFO,
        .stage = {.sType = VK_STRUCTURE_TYPE_PIPELINE_SHADER_STAGE_CREATE_INFO,
                  .stage = VK_SHADER_STAGE_COMPUTE_BIT,
                  .pName = "main"},
    };
    VkResult result = vkCreateShaderModule(device, &shader, NULL, &info.stage.module);
    if (result == VK_SUCCESS)
        result = vkCreatePipelineLayout(device, &layout, NULL, &info.layout);
    if (result == VK_SUCCESS)
        result = vkCreateComputePipelines(device, VK_NULL_HANDLE, 1, &info, NULL, &object.pipeline);
    vkDestroyPipelineLayout(device, info.layout, NULL);
    vkDestroyShaderModule(device, info.stage.module, NULL);
    return add_if_made(call, &object, result);
}

VkResult resource_command_pool(struct call *call)
{
    static const VkCommandPoolCreateInfo info = {VK_STRUCTURE_TYPE_COMMAND_POOL_CREATE_INFO};
    static const VkCommandBufferBeginInfo begin = {VK_STRUCTURE_TYPE_COMMAND_BUFFER_BEGIN_INFO};
    struct object object = {.device = device_current(), .type = VK_OBJECT_TYPE_COMMAND_POOL};
    VkDevice device = object.device->handle;
    VkResult result = vkCreateCommandPool(device, &info, NULL, &object.command_pool);
    if (add_if_made(call, &object, result) != VK_SUCCESS)
        return result;

    const VkCommandBufferAllocateInfo request = {
        .sType = VK_STRUCTURE_TYPE_COMMAND_BUFFER_ALLOCATE_INFO,
        .commandPool = object.command_pool,
        .commandBufferCount = 1,
    };
    VkCommandBuffer buffer;
    result = vkAllocateCommandBuffers(device, &request, &buffer);
    if (result == VK_SUCCESS)
        result = vkBeginCommandBuffer(buffer, &begin);
    return result == VK_SUCCESS ? vkEndCommandBuffer(buffer) : result;
}

VkResult resource_descriptor_pool(struct call *call)
{
    static const VkDescriptorPoolSize size = {VK_DESCRIPTOR_TYPE_STORAGE_BUFFER, 1024};
    static const VkDescriptorPoolCreateInfo info = {
        .sType = VK_STRUCTURE_TYPE_DESCRIPTOR_POOL_CREATE_INFO,
        .maxSets = 16,
        .poolSizeCount = 1,
        .pPoolSizes = &size,
    };
    struct object object = {.device = device_current(), .type = VK_OBJECT_TYPE_DESCRIPTOR_POOL};
    VkResult result =
        vkCreateDescriptorPool(object.device->handle, &info, NULL, &object.descriptor_pool);
    return add_if_made(call, &object, result);
}

VkResult resource_query_pool(struct call *call)
{
    static const VkQueryPoolCreateInfo info = {
        .sType = VK_STRUCTURE_TYPE_QUERY_POOL_CREATE_INFO,
        .queryType = VK_QUERY_TYPE_TIMESTAMP,
        .queryCount = 1024,
    };
    struct object object = {.device = device_current(), .type = VK_OBJECT_TYPE_QUERY_POOL};
    VkResult result = vkCreateQueryPool(object.device->handle, &info, NULL, &object.query_pool);
    return add_if_made(call, &object, result);
}

VkResult resource_swapchain(struct call *call)
{
    static const VkHeadlessSurfaceCreateInfoEXT surface = {
        .sType = VK_STRUCTURE_TYPE_HEADLESS_SURFACE_CREATE_INFO_EXT,
    };
    struct object object = {.device = device_current(), .type = VK_OBJECT_TYPE_SWAPCHAIN_KHR};
    const struct device *device = object.device;
    PFN_vkCreateHeadlessSurfaceEXT create_surface =
        INSTANCE_FUNCTION(device, vkCreateHeadlessSurfaceEXT);
    if (!create_surface)
        return VK_ERROR_EXTENSION_NOT_PRESENT;
    VkResult result = create_surface(device->instance, &surface, NULL, &object.surface);
    if (result != VK_SUCCESS)
        return result;

    uint32_t width = call_number(call, 1), count = 4;
    const VkSwapchainCreateInfoKHR info = {
        .sType = VK_STRUCTURE_TYPE_SWAPCHAIN_CREATE_INFO_KHR,
        .surface = object.surface,
        .minImageCount = count,
        .imageFormat = VK_FORMAT_B8G8R8A8_UNORM,
        .imageExtent = {width, width},
        .imageArrayLayers = 1,
        .imageUsage = VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT,
        .preTransform = VK_SURFACE_TRANSFORM_IDENTITY_BIT_KHR,
        .compositeAlpha = VK_COMPOSITE_ALPHA_OPAQUE_BIT_KHR,
        .presentMode = VK_PRESENT_MODE_FIFO_KHR,
    };
    result = vkCreateSwapchainKHR(device->handle, &info, NULL, &object.swapchain);
    if (add_if_made(call, &object, result) != VK_SUCCESS) {
        vkDestroySurfaceKHR(device->instance, object.surface, NULL);
        return result;
    }
    VkImage images[16];
    count = ARRAY_SIZE(images);
    result = vkGetSwapchainImagesKHR(device->handle, object.swapchain, &count, images);
    for (uint32_t i = 0; result == VK_SUCCESS && i < count; i++) {
        const VkDebugUtilsObjectNameInfoEXT name = {
            .sType = VK_STRUCTURE_TYPE_DEBUG_UTILS_OBJECT_NAME_INFO_EXT,
            .objectType = VK_OBJECT_TYPE_IMAGE,
            .objectHandle = (uint64_t)images[i],
            .pObjectName = call->words[0],
        };
        result = INSTANCE_FUNCTION(device, vkSetDebugUtilsObjectNameEXT)(device->handle, &name);
    }
    call_reply(call, "%" PRIu32, count);
    return result;
}
