#include "layer/hooks/object.h"

#include "common/text.h"
#include "layer/base/call.h"
#include "layer/hooks/binding.h"
#include "layer/hooks/hooks.h"

#include <stdlib.h>
#include <string.h>

/* Only objects whose end the layer sees: any other name would be kept for ever. */
static bool is_nameable(VkObjectType type)
{
    switch (type) {
#define X(name, type) case VK_OBJECT_TYPE_##type:
        PLAIN_OBJECTS(X)
#undef X
    case VK_OBJECT_TYPE_BUFFER:
    case VK_OBJECT_TYPE_IMAGE:
    case VK_OBJECT_TYPE_DEVICE:
    case VK_OBJECT_TYPE_DEVICE_MEMORY:
    case VK_OBJECT_TYPE_PIPELINE:
    case VK_OBJECT_TYPE_SWAPCHAIN_KHR:
    case VK_OBJECT_TYPE_VIDEO_SESSION_KHR:
        return true;
    default:
        return false;
    }
}

static void object_record_name(struct device *device, VkObjectType type, uint64_t handle,
                               const char *text)
{
    char clean[NAME_SIZE];
    text_clean(clean, sizeof(clean), text ? text : "");
    char *name = clean[0] ? strdup(clean) : NULL;

    table_lock();
    struct record *record = table_find(device, RECORD_NAME, type, handle);
    if (record)
        table_retire(record);
    record = name ? table_new(device, RECORD_NAME, type, handle) : NULL;
    if (record) {
        device->named = true;
        record->name = name;
        record_set(record, RECORD_BY_HANDLE);
        table_insert(record);
    } else {
        free(name);
    }
    table_unlock();
}

static VKAPI_ATTR VkResult VKAPI_CALL object_set_name(VkDevice handle,
                                                      const VkDebugUtilsObjectNameInfoEXT *info)
{
    struct device *device = device_of(handle);
    const VkResult result = device->SetDebugUtilsObjectNameEXT(handle, info);
    if (result == VK_SUCCESS && is_nameable(info->objectType))
        object_record_name(device, info->objectType, info->objectHandle, info->pObjectName);
    return result;
}

/* VK_EXT_debug_marker has the same numbers for the core's types. */
static VkObjectType marker_type(VkDebugReportObjectTypeEXT type)
{
    if (type == VK_DEBUG_REPORT_OBJECT_TYPE_SWAPCHAIN_KHR_EXT)
        return VK_OBJECT_TYPE_SWAPCHAIN_KHR;
    return type <= VK_DEBUG_REPORT_OBJECT_TYPE_COMMAND_POOL_EXT ? (VkObjectType)type
                                                                : VK_OBJECT_TYPE_UNKNOWN;
}

static VKAPI_ATTR VkResult VKAPI_CALL object_set_marker(VkDevice handle,
                                                        const VkDebugMarkerObjectNameInfoEXT *info)
{
    struct device *device = device_of(handle);
    const VkObjectType type = marker_type(info->objectType);
    const VkResult result = device->DebugMarkerSetObjectNameEXT(handle, info);
    if (result == VK_SUCCESS && is_nameable(type))
        object_record_name(device, type, info->object, info->pObjectName);
    return result;
}

static void object_created(const struct create_call *call, uint64_t handle)
{
    if (call->driver_handle) {
        table_lock();
        binding_adopt(call, handle);
        table_unlock();
    }
}

/* Returns its name, to drop once the driver has destroyed it. */
static struct record *object_begin_destroy(const struct device *device, VkObjectType type,
                                           uint64_t handle)
{
    table_lock();
    struct record *name = object_take_name(device, type, handle);
    table_unlock();
    return name;
}

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are parts of names
#define DEFINE_CREATE(name, object_type)                                                           \
    static VKAPI_ATTR VkResult VKAPI_CALL object_create_##name(                                    \
        VkDevice handle, const Vk##name##CreateInfo *info, const VkAllocationCallbacks *allocator, \
        Vk##name *object)                                                                          \
    {                                                                                              \
        struct device *device = device_of(handle);                                                 \
        struct create_call call CALL_GUARDED = {.type = VK_OBJECT_TYPE_##object_type};             \
        call_enter(&call.call, device, CALL_CREATE);                                               \
        const VkResult result = device->Create##name(handle, info, allocator, object);             \
        call_leave(&call.call);                                                                    \
        if (result == VK_SUCCESS)                                                                  \
            object_created(&call, HANDLE_BITS(*object));                                           \
        return result;                                                                             \
    }

#define DEFINE_DESTROY(name, object_type)                                                          \
    static VKAPI_ATTR void VKAPI_CALL object_destroy_##name(                                       \
        VkDevice handle, Vk##name object, const VkAllocationCallbacks *allocator)                  \
    {                                                                                              \
        struct device *device = device_of(handle);                                                 \
        struct record *taken =                                                                     \
            object_begin_destroy(device, VK_OBJECT_TYPE_##object_type, HANDLE_BITS(object));       \
        struct call call CALL_GUARDED;                                                             \
        call_enter(&call, device, CALL_OTHER);                                                     \
        device->Destroy##name(handle, object, allocator);                                          \
        call_leave(&call);                                                                         \
        object_drop_name(taken);                                                                   \
    }

/* These only tell binding.c which device the driver is binding its shaders for. */
#define DEFINE_CREATE_PIPELINES(name)                                                              \
    static VKAPI_ATTR VkResult VKAPI_CALL object_create_##name##Pipelines(                         \
        VkDevice handle, VkPipelineCache cache, uint32_t count,                                    \
        const Vk##name##PipelineCreateInfo *infos, const VkAllocationCallbacks *allocator,         \
        VkPipeline *pipelines)                                                                     \
    {                                                                                              \
        struct device *device = device_of(handle);                                                 \
        struct call call CALL_GUARDED;                                                             \
        call_enter(&call, device, CALL_OTHER);                                                     \
        const VkResult result =                                                                    \
            device->Create##name##Pipelines(handle, cache, count, infos, allocator, pipelines);    \
        call_leave(&call);                                                                         \
        return result;                                                                             \
    }
// NOLINTEND(bugprone-macro-parentheses)

PLAIN_OBJECTS(DEFINE_CREATE)
PLAIN_OBJECTS(DEFINE_DESTROY)
DEFINE_DESTROY(Pipeline, PIPELINE)
DEFINE_CREATE_PIPELINES(Graphics)
DEFINE_CREATE_PIPELINES(Compute)

#define PLAIN_HOOKS(name, type)                                                                    \
    HOOK(Create##name, object_create_##name, HOOK_IF_ADDRESSES),                                   \
        HOOK(Destroy##name, object_destroy_##name, HOOK_IF_NAMES | HOOK_IF_ADDRESSES),

const struct hook object_hooks[] = {
    HOOK(SetDebugUtilsObjectNameEXT, object_set_name, HOOK_IF_NAMES),
    HOOK(DebugMarkerSetObjectNameEXT, object_set_marker, HOOK_IF_NAMES),
    HOOK(CreateGraphicsPipelines, object_create_GraphicsPipelines, HOOK_IF_ADDRESSES),
    HOOK(CreateComputePipelines, object_create_ComputePipelines, HOOK_IF_ADDRESSES),
    HOOK(DestroyPipeline, object_destroy_Pipeline, HOOK_IF_NAMES | HOOK_IF_ADDRESSES),
    PLAIN_OBJECTS(PLAIN_HOOKS){0},
};
