/* Instances: enables underneath the program what the layer needs later. */
#include "layer/base/chain.h"
#include "layer/hooks/hooks.h"
#include "layer/hooks/messenger.h"
#include "layer/sender/sender.h"

#include <stdio.h>

#define LOAD(instance, name)                                                                       \
    ((PFN_vk##name)(instance)->next_proc_addr((instance)->handle, "vk" #name))

static bool is_vulkan_1_0(const VkInstanceCreateInfo *info)
{
    return !info->pApplicationInfo || info->pApplicationInfo->apiVersion < VK_API_VERSION_1_1;
}

static bool is_enabled(const VkInstanceCreateInfo *info, const char *extension)
{
    return extensions_contain(info->ppEnabledExtensionNames, info->enabledExtensionCount,
                              extension);
}

static void instance_extend(const struct instance *instance, VkInstanceCreateInfo *info,
                            struct extension_list *extensions)
{
    if (!instance->settings.active ||
        !extensions_copy(extensions, info->ppEnabledExtensionNames, info->enabledExtensionCount))
        return;
    if (is_vulkan_1_0(info)) {
        /* For deviceUUID. */
        extensions_add(extensions, VK_KHR_GET_PHYSICAL_DEVICE_PROPERTIES_2_EXTENSION_NAME);
        extensions_add(extensions, VK_KHR_EXTERNAL_MEMORY_CAPABILITIES_EXTENSION_NAME);
    }
    if (instance->settings.addresses)
        extensions_add(extensions, VK_EXT_DEBUG_UTILS_EXTENSION_NAME);
    info->ppEnabledExtensionNames = extensions->names;
    info->enabledExtensionCount = extensions->count;
}

/* `created` is what the instance was made with, the layer's additions included. */
static void instance_load(struct instance *instance, const VkInstanceCreateInfo *created)
{
    instance->DestroyInstance = LOAD(instance, DestroyInstance);
    instance->EnumerateDeviceExtensionProperties =
        LOAD(instance, EnumerateDeviceExtensionProperties);
    instance->GetPhysicalDeviceProperties = LOAD(instance, GetPhysicalDeviceProperties);
    instance->GetPhysicalDeviceMemoryProperties = LOAD(instance, GetPhysicalDeviceMemoryProperties);
    instance->CreateDebugUtilsMessengerEXT = LOAD(instance, CreateDebugUtilsMessengerEXT);
    instance->DestroyDebugUtilsMessengerEXT = LOAD(instance, DestroyDebugUtilsMessengerEXT);

    if (!is_vulkan_1_0(created)) {
        instance->GetPhysicalDeviceProperties2 = LOAD(instance, GetPhysicalDeviceProperties2);
        instance->GetPhysicalDeviceMemoryProperties2 =
            LOAD(instance, GetPhysicalDeviceMemoryProperties2);
    } else if (is_enabled(created, VK_KHR_GET_PHYSICAL_DEVICE_PROPERTIES_2_EXTENSION_NAME)) {
        instance->GetPhysicalDeviceProperties2 = LOAD(instance, GetPhysicalDeviceProperties2KHR);
        instance->GetPhysicalDeviceMemoryProperties2 =
            LOAD(instance, GetPhysicalDeviceMemoryProperties2KHR);
    }
    if (!is_enabled(created, VK_EXT_DEBUG_UTILS_EXTENSION_NAME))
        instance->settings.addresses = false;

    const VkApplicationInfo *about = created->pApplicationInfo;
    if (about && about->pApplicationName)
        snprintf(instance->application, NAME_SIZE, "%s", about->pApplicationName);
    if (about && about->pEngineName)
        snprintf(instance->engine, NAME_SIZE, "%s", about->pEngineName);
}

VKAPI_ATTR VkResult VKAPI_CALL instance_create(const VkInstanceCreateInfo *info,
                                               const VkAllocationCallbacks *allocator,
                                               VkInstance *handle)
{
    VkLayerInstanceCreateInfo *link =
        chain_find_link(info->pNext, VK_STRUCTURE_TYPE_LOADER_INSTANCE_CREATE_INFO);
    if (!link)
        return VK_ERROR_INITIALIZATION_FAILED;
    const VkLayerInstanceLink *below = link->u.pLayerInfo;
    const PFN_vkCreateInstance create =
        (PFN_vkCreateInstance)below->pfnNextGetInstanceProcAddr(NULL, "vkCreateInstance");

    struct instance *instance = dispatch_claim_instance();
    if (!instance)
        return VK_ERROR_OUT_OF_HOST_MEMORY;
    instance->next_proc_addr = below->pfnNextGetInstanceProcAddr;
    instance->settings = settings_read();
    instance->names =
        instance->settings.active && is_enabled(info, VK_EXT_DEBUG_UTILS_EXTENSION_NAME);

    VkInstanceCreateInfo created = *info;
    struct extension_list extensions;
    instance_extend(instance, &created, &extensions);

    /* The loader passes its own instance down the chain in `*handle`. */
    VkInstance loaders_own = *handle;
    link->u.pLayerInfo = below->pNext;
    VkResult result = create(&created, allocator, handle);
    if (result != VK_SUCCESS && created.enabledExtensionCount != info->enabledExtensionCount) {
        debug("vkCreateInstance failed with %d; trying again without additions", result);
        created = *info;
        *handle = loaders_own;
        link->u.pLayerInfo = below->pNext;
        result = create(&created, allocator, handle);
    }
    if (result != VK_SUCCESS) {
        dispatch_release(&instance->slot);
        return result;
    }

    instance->handle = *handle;
    instance_load(instance, &created);
    messenger_prepare(instance, below, *handle == loaders_own);
    dispatch_publish(dispatch_instances, &instance->slot, *handle);
    if (instance->settings.active)
        sender_add_instance(instance);
    return result;
}

static VKAPI_ATTR void VKAPI_CALL instance_destroy(VkInstance handle,
                                                   const VkAllocationCallbacks *allocator)
{
    if (!handle)
        return;
    struct instance *instance = instance_of(handle);
    devices_abandon(instance);
    messenger_stop(instance);
    if (instance->settings.active)
        sender_remove_instance();
    instance->DestroyInstance(handle, allocator);
    dispatch_release(&instance->slot);
}

const struct hook instance_hooks[] = {
    HOOK(DestroyInstance, instance_destroy, HOOK_ALWAYS),
    {0},
};
