#include "layer/hooks/messenger.h"

#include "layer/base/call.h"
#include "layer/hooks/binding.h"
#include "layer/hooks/hooks.h"

#include <dlfcn.h>
#include <string.h>

static bool is_validation_layer(PFN_vkGetInstanceProcAddr proc_addr)
{
    Dl_info library;
    return dladdr((const void *)proc_addr, &library) && library.dli_fname &&
           strstr(library.dli_fname, "khronos_validation");
}

void messenger_prepare(struct instance *instance, const VkLayerInstanceLink *below, bool unwrapped)
{
    if (!instance->settings.addresses)
        return;

    /* Validation stops printing its findings once it sees any messenger, so go round it. */
    PFN_vkGetInstanceProcAddr proc_addr = below->pfnNextGetInstanceProcAddr;
    for (; unwrapped && below->pNext; below = below->pNext)
        if (is_validation_layer(below->pfnNextGetInstanceProcAddr))
            proc_addr = below->pNext->pfnNextGetInstanceProcAddr;

    instance->create_own_messenger = (PFN_vkCreateDebugUtilsMessengerEXT)proc_addr(
        instance->handle, "vkCreateDebugUtilsMessengerEXT");
    instance->destroy_own_messenger = (PFN_vkDestroyDebugUtilsMessengerEXT)proc_addr(
        instance->handle, "vkDestroyDebugUtilsMessengerEXT");
}

bool messenger_start(struct instance *instance)
{
    const VkDebugUtilsMessengerCreateInfoEXT info = {
        .sType = VK_STRUCTURE_TYPE_DEBUG_UTILS_MESSENGER_CREATE_INFO_EXT,
        .messageSeverity = VK_DEBUG_UTILS_MESSAGE_SEVERITY_INFO_BIT_EXT,
        .messageType = VK_DEBUG_UTILS_MESSAGE_TYPE_DEVICE_ADDRESS_BINDING_BIT_EXT,
        .pfnUserCallback = binding_on_message,
        .pUserData = instance,
    };

    if (!instance->create_own_messenger || !instance->destroy_own_messenger)
        return false;
    if (!atomic_exchange(&instance->messenger_wanted, true) &&
        instance->create_own_messenger(instance->handle, &info, NULL, &instance->messenger) < 0)
        instance->messenger_wanted = false;
    return instance->messenger_wanted;
}

void messenger_stop(struct instance *instance)
{
    if (instance->messenger_wanted)
        instance->destroy_own_messenger(instance->handle, instance->messenger, NULL);
}

/*
 * Whether a binding is reported only because the layer asked for it. A message names no device, so
 * among devices that differ in this, one that comes outside any intercepted call is let through.
 */
static bool binding_is_forced(const struct instance *instance)
{
    const struct call *call = this_thread.call;

    if (call && call->device->instance == instance)
        return call->device->binding_counter == &instance->bindings_forced;
    return instance->bindings_forced && !instance->bindings_expected;
}

static VKAPI_ATTR VkBool32 VKAPI_CALL filter_on_message(
    VkDebugUtilsMessageSeverityFlagBitsEXT severity, VkDebugUtilsMessageTypeFlagsEXT types,
    const VkDebugUtilsMessengerCallbackDataEXT *data, void *user_data)
{
    const struct filter *filter = user_data;

    if (types == VK_DEBUG_UTILS_MESSAGE_TYPE_DEVICE_ADDRESS_BINDING_BIT_EXT &&
        binding_is_forced(filter->instance))
        return VK_FALSE;
    return filter->callback(severity, types, data, filter->user_data);
}

static struct filter *filter_claim(struct instance *instance)
{
    for (size_t i = 0; i < FILTERS_MAX; i++)
        if (!atomic_exchange(&instance->filters[i].claimed, true))
            return &instance->filters[i];
    return NULL;
}

static VKAPI_ATTR VkResult VKAPI_CALL
messenger_create(VkInstance handle, const VkDebugUtilsMessengerCreateInfoEXT *info,
                 const VkAllocationCallbacks *allocator, VkDebugUtilsMessengerEXT *messenger)
{
    struct instance *instance = instance_of(handle);
    if (!instance)
        return VK_ERROR_INITIALIZATION_FAILED;
    const bool subscribes =
        info->messageType & VK_DEBUG_UTILS_MESSAGE_TYPE_DEVICE_ADDRESS_BINDING_BIT_EXT;
    struct filter *filter = subscribes ? filter_claim(instance) : NULL;
    if (!filter)
        return instance->CreateDebugUtilsMessengerEXT(handle, info, allocator, messenger);

    filter->instance = instance;
    filter->callback = info->pfnUserCallback;
    filter->user_data = info->pUserData;
    VkDebugUtilsMessengerCreateInfoEXT filtered = *info;
    filtered.pfnUserCallback = filter_on_message;
    filtered.pUserData = filter;
    const VkResult result =
        instance->CreateDebugUtilsMessengerEXT(handle, &filtered, allocator, messenger);
    if (result == VK_SUCCESS)
        filter->messenger = HANDLE_BITS(*messenger);
    else
        filter->claimed = false;
    return result;
}

static VKAPI_ATTR void VKAPI_CALL messenger_destroy(VkInstance handle,
                                                    VkDebugUtilsMessengerEXT messenger,
                                                    const VkAllocationCallbacks *allocator)
{
    struct instance *instance = instance_of(handle);
    struct filter *filter = NULL;

    /* Before the driver is called: from then on another thread may be given the same handle. */
    for (size_t i = 0; messenger && !filter && i < FILTERS_MAX; i++)
        if (instance->filters[i].messenger == HANDLE_BITS(messenger))
            filter = &instance->filters[i];
    if (filter)
        filter->messenger = 0;
    instance->DestroyDebugUtilsMessengerEXT(handle, messenger, allocator);
    if (filter)
        filter->claimed = false;
}

const struct hook messenger_hooks[] = {
    HOOK(CreateDebugUtilsMessengerEXT, messenger_create, HOOK_IF_ADDRESSES),
    HOOK(DestroyDebugUtilsMessengerEXT, messenger_destroy, HOOK_IF_ADDRESSES),
    {0},
};
