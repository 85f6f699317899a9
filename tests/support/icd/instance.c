/* Instances and their messengers. */
#include "tests/support/icd/icd.h"

#include <stdio.h>

struct messenger {
    struct list link;
    VkDebugUtilsMessengerCreateInfoEXT info;
};

static const char *const extensions[] = {
    VK_EXT_DEBUG_UTILS_EXTENSION_NAME,
    VK_KHR_GET_PHYSICAL_DEVICE_PROPERTIES_2_EXTENSION_NAME,
    VK_KHR_EXTERNAL_MEMORY_CAPABILITIES_EXTENSION_NAME,
    VK_EXT_DEBUG_REPORT_EXTENSION_NAME,
    VK_KHR_SURFACE_EXTENSION_NAME,
    VK_EXT_HEADLESS_SURFACE_EXTENSION_NAME,
    NULL,
};

static VkResult get_version(uint32_t *version)
{
    *version = VK_API_VERSION_1_2;
    return VK_SUCCESS;
}

static VkResult list_extensions(const char *layer, uint32_t *count, VkExtensionProperties *list)
{
    return extensions_list(extensions, count, list);
}

static VkResult create_instance(const VkInstanceCreateInfo *info,
                                const VkAllocationCallbacks *allocator, VkInstance *handle)
{
    VkResult result =
        extensions_check(extensions, info->enabledExtensionCount, info->ppEnabledExtensionNames);
    if (result != VK_SUCCESS)
        return result;
    struct instance *instance = calloc(1, sizeof(*instance));
    if (!instance)
        return VK_ERROR_OUT_OF_HOST_MEMORY;
    set_loader_magic_value(instance);
    pthread_mutex_init(&instance->lock, NULL);
    list_init(&instance->messengers);
    for (unsigned i = 0; i < ARRAY_SIZE(instance->gpus); i++)
        instance->gpus[i] = (struct gpu){{ICD_LOADER_MAGIC}, instance, i};
    *handle = (VkInstance)instance;
    return VK_SUCCESS;
}

static void destroy_instance(VkInstance handle, const VkAllocationCallbacks *allocator)
{
    struct instance *instance = (struct instance *)handle;
    if (!list_is_empty(&instance->messengers)) {
        fputs("test driver: a messenger has outlived its instance\n", stderr);
        abort();
    }
    free(instance);
}

static VkResult create_messenger(VkInstance handle, const VkDebugUtilsMessengerCreateInfoEXT *info,
                                 const VkAllocationCallbacks *allocator,
                                 VkDebugUtilsMessengerEXT *result)
{
    struct instance *instance = (struct instance *)handle;
    struct messenger *messenger = malloc(sizeof(*messenger));
    if (!messenger)
        return VK_ERROR_OUT_OF_HOST_MEMORY;
    messenger->info = *info;
    pthread_mutex_lock(&instance->lock);
    list_append(&instance->messengers, &messenger->link);
    pthread_mutex_unlock(&instance->lock);
    *result = (VkDebugUtilsMessengerEXT)messenger;
    return VK_SUCCESS;
}

static void destroy_messenger(VkInstance handle, VkDebugUtilsMessengerEXT messenger_handle,
                              const VkAllocationCallbacks *allocator)
{
    struct instance *instance = (struct instance *)handle;
    struct messenger *messenger = (struct messenger *)messenger_handle;
    pthread_mutex_lock(&instance->lock);
    list_remove(&messenger->link);
    pthread_mutex_unlock(&instance->lock);
    free(messenger);
}

void instance_report_binding(struct instance *instance, const struct object *object,
                             VkDeviceAddressBindingTypeEXT type, bool handle_exists)
{
    const VkDebugUtilsMessageSeverityFlagBitsEXT severity =
        VK_DEBUG_UTILS_MESSAGE_SEVERITY_INFO_BIT_EXT;
    const VkDebugUtilsMessageTypeFlagsEXT kind =
        VK_DEBUG_UTILS_MESSAGE_TYPE_DEVICE_ADDRESS_BINDING_BIT_EXT;
    const VkDeviceAddressBindingCallbackDataEXT binding = {
        .sType = VK_STRUCTURE_TYPE_DEVICE_ADDRESS_BINDING_CALLBACK_DATA_EXT,
        .flags = handle_exists ? 0 : VK_DEVICE_ADDRESS_BINDING_INTERNAL_OBJECT_BIT_EXT,
        .baseAddress = object->address,
        .size = object->size,
        .bindingType = type,
    };
    const VkDebugUtilsObjectNameInfoEXT subject = {
        .sType = VK_STRUCTURE_TYPE_DEBUG_UTILS_OBJECT_NAME_INFO_EXT,
        .objectType = object->type,
        .objectHandle = object->handle,
    };
    const VkDebugUtilsMessengerCallbackDataEXT data = {
        .sType = VK_STRUCTURE_TYPE_DEBUG_UTILS_MESSENGER_CALLBACK_DATA_EXT,
        .pNext = &binding,
        .objectCount = 1,
        .pObjects = &subject,
    };
    pthread_mutex_lock(&instance->lock);
    list_for_each (struct messenger, messenger, &instance->messengers, link) {
        const VkDebugUtilsMessengerCreateInfoEXT *info = &messenger->info;
        if ((info->messageSeverity & severity) && (info->messageType & kind))
            info->pfnUserCallback(severity, kind, &data, info->pUserData);
    }
    pthread_mutex_unlock(&instance->lock);
}

static VkResult list_gpus(VkInstance handle, uint32_t *count, VkPhysicalDevice *gpus)
{
    uint32_t total = min_u64(max_u64(setting("TEST_ICD_GPUS"), 1), ICD_MAX_GPUS);
    *count = gpus ? min_u64(*count, total) : total;
    for (uint32_t i = 0; gpus && i < *count; i++)
        gpus[i] = (VkPhysicalDevice)(((struct instance *)handle)->gpus + i);
    return *count < total ? VK_INCOMPLETE : VK_SUCCESS;
}

/* All GPUs are one group. */
static VkResult list_groups(VkInstance handle, uint32_t *count,
                            VkPhysicalDeviceGroupProperties *groups)
{
    *count = 1;
    if (!groups)
        return VK_SUCCESS;
    groups->physicalDeviceCount = VK_MAX_DEVICE_GROUP_SIZE;
    groups->subsetAllocation = VK_FALSE;
    return list_gpus(handle, &groups->physicalDeviceCount, groups->physicalDevices);
}

const struct function instance_functions[] = {
    FUNCTION(vkEnumerateInstanceVersion, get_version),
    FUNCTION(vkEnumerateInstanceExtensionProperties, list_extensions),
    FUNCTION(vkCreateInstance, create_instance),
    FUNCTION(vkDestroyInstance, destroy_instance),
    FUNCTION(vkCreateDebugUtilsMessengerEXT, create_messenger),
    FUNCTION(vkDestroyDebugUtilsMessengerEXT, destroy_messenger),
    FUNCTION(vkEnumeratePhysicalDevices, list_gpus),
    FUNCTION(vkEnumeratePhysicalDeviceGroups, list_groups),
    {0},
};
