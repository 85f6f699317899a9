/* The actor's objects by their labels, and those for which a driver allocates memory of its own. */
#include "tests/support/actor/object.h"

#include <ctype.h>

static struct list objects = {&objects, &objects};

void object_add(struct call *call, const struct object *object)
{
    struct object *copy = allocate(sizeof(*copy));
    *copy = *object;
    snprintf(copy->label, sizeof(copy->label), "%s", call->words[0]);
    list_append(&objects, &copy->link);
    call_reply(call, "0x%" PRIx64, copy->handle);
}

VkResult object_add_if_made(struct call *call, const struct object *object, VkResult result)
{
    if (result == VK_SUCCESS)
        object_add(call, object);
    return result;
}

struct object *object_find(const char *label)
{
    for (struct list *node = objects.prev; node != &objects; node = node->prev) {
        struct object *object = container_of(node, struct object, link);
        if (strcmp(object->label, label) == 0)
            return object;
    }
    die("nothing has the label %s", label);
}

static void destroy_handle(const struct object *object)
{
    VkDevice device = object->device->handle;
    switch (object->type) {
    case VK_OBJECT_TYPE_BUFFER:
        return vkDestroyBuffer(device, object->buffer, NULL);
    case VK_OBJECT_TYPE_IMAGE:
        return vkDestroyImage(device, object->image, NULL);
    case VK_OBJECT_TYPE_PIPELINE:
        return vkDestroyPipeline(device, object->pipeline, NULL);
    case VK_OBJECT_TYPE_COMMAND_POOL:
        return vkDestroyCommandPool(device, object->command_pool, NULL);
    case VK_OBJECT_TYPE_DESCRIPTOR_POOL:
        return vkDestroyDescriptorPool(device, object->descriptor_pool, NULL);
    case VK_OBJECT_TYPE_QUERY_POOL:
        return vkDestroyQueryPool(device, object->query_pool, NULL);
    case VK_OBJECT_TYPE_EVENT:
        return vkDestroyEvent(device, (VkEvent)object->handle, NULL);
    case VK_OBJECT_TYPE_VIDEO_SESSION_KHR:
        return DEVICE_FUNCTION(object->device, vkDestroyVideoSessionKHR)(
            device, (VkVideoSessionKHR)object->handle, NULL);
    case VK_OBJECT_TYPE_SWAPCHAIN_KHR:
        vkDestroySwapchainKHR(device, object->swapchain, NULL);
        return vkDestroySurfaceKHR(object->device->instance, object->surface, NULL);
    default:
        return vkFreeMemory(device, object->memory, NULL);
    }
}

/* Latest first, so that a buffer goes before its memory. */
static void drop_matching(const struct device *device, const char *label, bool destroy)
{
    for (struct list *node = objects.prev; node != &objects;) {
        struct object *object = container_of(node, struct object, link);
        node = node->prev;
        if (label ? strcmp(object->label, label) != 0 : object->device != device)
            continue;
        if (destroy)
            destroy_handle(object);
        list_remove(&object->link);
        free(object->host_memory);
        free(object);
    }
}

void object_drop_all(const struct device *device, bool destroy)
{
    drop_matching(device, NULL, destroy);
}

static VkResult object_free(struct call *call)
{
    drop_matching(object_find(call->words[0])->device, call->words[0], true);
    return VK_SUCCESS;
}

static void unescape(char *to, const char *from)
{
    while (*from) {
        if (from[0] == '\\' && from[1] == 'x' && isxdigit((unsigned char)from[2]) &&
            isxdigit((unsigned char)from[3])) {
            *to++ = (char)strtol((char[]){from[2], from[3], '\0'}, NULL, 16);
            from += 4;
        } else {
            *to++ = *from++;
        }
    }
}

VkResult object_set_name(const struct object *object, const char *name)
{
    const VkDebugUtilsObjectNameInfoEXT info = {
        .sType = VK_STRUCTURE_TYPE_DEBUG_UTILS_OBJECT_NAME_INFO_EXT,
        .objectType = object->type,
        .objectHandle = object->handle,
        .pObjectName = name,
    };
    return INSTANCE_FUNCTION(object->device, vkSetDebugUtilsObjectNameEXT)(object->device->handle,
                                                                           &info);
}

static VkResult object_name(struct call *call)
{
    const struct object *object = object_find(call->words[0]);
    const char *text = call->line + strcspn(call->line, " ");
    char *name = allocate(strlen(text) + 1);
    unescape(name, *text ? text + 1 : text);
    VkResult result = object_set_name(object, name);
    free(name);
    return result;
}

static VkResult object_mark(struct call *call)
{
    const struct object *object = object_find(call->words[0]);
    const VkDebugMarkerObjectNameInfoEXT info = {
        .sType = VK_STRUCTURE_TYPE_DEBUG_MARKER_OBJECT_NAME_INFO_EXT,
        .objectType = (VkDebugReportObjectTypeEXT)object->type,
        .object = object->handle,
        .pObjectName = call->words[1],
    };
    return DEVICE_FUNCTION(object->device, vkDebugMarkerSetObjectNameEXT)(object->device->handle,
                                                                          &info);
}

static VkResult object_event(struct call *call)
{
    static const VkEventCreateInfo info = {VK_STRUCTURE_TYPE_EVENT_CREATE_INFO};
    struct object object = {.device = device_current(), .type = VK_OBJECT_TYPE_EVENT};
    VkEvent event = VK_NULL_HANDLE;
    VkResult result = vkCreateEvent(object.device->handle, &info, NULL, &event);
    object.handle = (uint64_t)event;
    return object_add_if_made(call, &object, result);
}

static VkResult object_pipeline(struct call *call)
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
    return object_add_if_made(call, &object, result);
}

static VkResult object_command_pool(struct call *call)
{
    static const VkCommandPoolCreateInfo info = {VK_STRUCTURE_TYPE_COMMAND_POOL_CREATE_INFO};
    static const VkCommandBufferBeginInfo begin = {VK_STRUCTURE_TYPE_COMMAND_BUFFER_BEGIN_INFO};
    struct object object = {.device = device_current(), .type = VK_OBJECT_TYPE_COMMAND_POOL};
    VkDevice device = object.device->handle;
    VkResult result = vkCreateCommandPool(device, &info, NULL, &object.command_pool);
    if (object_add_if_made(call, &object, result) != VK_SUCCESS)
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

static VkResult object_descriptor_pool(struct call *call)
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
    return object_add_if_made(call, &object, result);
}

static VkResult object_query_pool(struct call *call)
{
    static const VkQueryPoolCreateInfo info = {
        .sType = VK_STRUCTURE_TYPE_QUERY_POOL_CREATE_INFO,
        .queryType = VK_QUERY_TYPE_TIMESTAMP,
        .queryCount = 1024,
    };
    struct object object = {.device = device_current(), .type = VK_OBJECT_TYPE_QUERY_POOL};
    VkResult result = vkCreateQueryPool(object.device->handle, &info, NULL, &object.query_pool);
    return object_add_if_made(call, &object, result);
}

static VkResult object_swapchain(struct call *call)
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
    result = call_flag(call, "shared")
                 ? DEVICE_FUNCTION(device, vkCreateSharedSwapchainsKHR)(device->handle, 1, &info,
                                                                        NULL, &object.swapchain)
                 : vkCreateSwapchainKHR(device->handle, &info, NULL, &object.swapchain);
    if (object_add_if_made(call, &object, result) != VK_SUCCESS) {
        vkDestroySurfaceKHR(device->instance, object.surface, NULL);
        return result;
    }
    VkImage images[16];
    count = ARRAY_SIZE(images);
    result = vkGetSwapchainImagesKHR(device->handle, object.swapchain, &count, images);
    for (uint32_t i = 0; result == VK_SUCCESS && i < count; i++) {
        const struct object image = {
            .device = object.device, .type = VK_OBJECT_TYPE_IMAGE, .image = images[i]};
        result = object_set_name(&image, call->words[0]);
    }
    call_reply(call, "%" PRIu32, count);
    return result;
}

const struct command object_commands[] = {
    {"pipeline", object_pipeline, 1, "LABEL", "Compiles a compute pipeline."},
    {"command-pool", object_command_pool, 1, "LABEL", "Makes one, and records a buffer in it."},
    {"descriptor-pool", object_descriptor_pool, 1, "LABEL", "Makes one."},
    {"query-pool", object_query_pool, 1, "LABEL", "Makes one."},
    {"event", object_event, 1, "LABEL", "Makes one."},
    {"swapchain", object_swapchain, 2, "LABEL WIDTH [shared]",
     "Makes a square one with no window, given `present`. Names its images LABEL, and\n"
     "    replies with their number."},
    {"name", object_name, 1, "LABEL TEXT", "Sets a debug name. TEXT may hold \\xNN."},
    {"mark", object_mark, 2, "LABEL WORD", "Names it through VK_EXT_debug_marker, given `marker`."},
    {"free", object_free, 1, "LABEL", "Frees or destroys all objects with the label."},
    {0},
};
