/* Instances, their messengers, and what the GPUs say about themselves. */
#include "tests/support/icd/icd.h"

#include <stdio.h>

#define GIB (UINT64_C(1) << 30)

struct messenger {
    struct list link;
    VkDebugUtilsMessengerCreateInfoEXT info;
};

static const char *const extensions[] = {
    VK_EXT_DEBUG_UTILS_EXTENSION_NAME,
    VK_KHR_GET_PHYSICAL_DEVICE_PROPERTIES_2_EXTENSION_NAME,
    VK_KHR_EXTERNAL_MEMORY_CAPABILITIES_EXTENSION_NAME,
    NULL,
};

/* The type in heap 1 has another index, so that taking one for the other shows. */
const VkPhysicalDeviceMemoryProperties gpu_memory = {
    .memoryTypeCount = 3,
    .memoryTypes = {{VK_MEMORY_PROPERTY_DEVICE_LOCAL_BIT, 0},
                    {VK_MEMORY_PROPERTY_DEVICE_LOCAL_BIT | VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT, 0},
                    {VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT | VK_MEMORY_PROPERTY_HOST_COHERENT_BIT,
                     1}},
    .memoryHeapCount = ICD_HEAPS,
    .memoryHeaps = {{8 * GIB, VK_MEMORY_HEAP_DEVICE_LOCAL_BIT},
                    {4 * GIB, 0},
                    {1 * GIB, VK_MEMORY_HEAP_DEVICE_LOCAL_BIT}},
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
    uint32_t total = setting("TEST_ICD_GPUS") == 2 ? 2 : 1;
    *count = gpus ? min_u64(*count, total) : total;
    for (uint32_t i = 0; gpus && i < *count; i++)
        gpus[i] = (VkPhysicalDevice)(((struct instance *)handle)->gpus + i);
    return *count < total ? VK_INCOMPLETE : VK_SUCCESS;
}

/* Two GPUs are of one model: only their deviceUUIDs tell them apart. */
static void get_properties(VkPhysicalDevice gpu, VkPhysicalDeviceProperties *properties)
{
    *properties = (VkPhysicalDeviceProperties){
        .apiVersion = VK_API_VERSION_1_2,
        .driverVersion = 1,
        .deviceType = VK_PHYSICAL_DEVICE_TYPE_DISCRETE_GPU,
        .deviceName = "Test GPU",
    };
}

static void get_properties2(VkPhysicalDevice gpu, VkPhysicalDeviceProperties2 *properties)
{
    get_properties(gpu, &properties->properties);
    VkPhysicalDeviceIDProperties *ids =
        chain_find(properties->pNext, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_ID_PROPERTIES);
    if (ids) {
        *ids = (VkPhysicalDeviceIDProperties){ids->sType, ids->pNext, "test gpu", "test driver"};
        ids->deviceUUID[VK_UUID_SIZE - 1] = ((struct gpu *)gpu)->index;
    }
    VkPhysicalDeviceDriverProperties *driver =
        chain_find(properties->pNext, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DRIVER_PROPERTIES);
    if (driver)
        *driver = (VkPhysicalDeviceDriverProperties){driver->sType, driver->pNext,
                                                     .driverName = "test", .driverInfo = "1"};
}

static void get_features(VkPhysicalDevice gpu, VkPhysicalDeviceFeatures *features)
{
    *features = (VkPhysicalDeviceFeatures){.robustBufferAccess = VK_TRUE};
}

static void get_features2(VkPhysicalDevice gpu, VkPhysicalDeviceFeatures2 *features)
{
    get_features(gpu, &features->features);
    VkPhysicalDeviceDeviceMemoryReportFeaturesEXT *report = chain_find(
        features->pNext, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DEVICE_MEMORY_REPORT_FEATURES_EXT);
    if (report)
        report->deviceMemoryReport = VK_TRUE;
    VkPhysicalDeviceAddressBindingReportFeaturesEXT *bindings = chain_find(
        features->pNext, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_ADDRESS_BINDING_REPORT_FEATURES_EXT);
    if (bindings)
        bindings->reportAddressBinding = VK_TRUE;
}

static void get_memory(VkPhysicalDevice gpu, VkPhysicalDeviceMemoryProperties *memory)
{
    *memory = gpu_memory;
}

static void get_queues(VkPhysicalDevice gpu, uint32_t *count, VkQueueFamilyProperties *families)
{
    if (families && *count > 0)
        *families = (VkQueueFamilyProperties){VK_QUEUE_COMPUTE_BIT, 1};
    *count = families ? min_u64(*count, 1) : 1;
}

/* The loader wants these three of every driver. */

static void get_format(VkPhysicalDevice gpu, VkFormat format, VkFormatProperties *properties)
{
    *properties = (VkFormatProperties){0};
}

static VkResult get_image_format(VkPhysicalDevice gpu, VkFormat format, VkImageType type,
                                 VkImageTiling tiling, VkImageUsageFlags usage,
                                 VkImageCreateFlags flags, VkImageFormatProperties *properties)
{
    return VK_ERROR_FORMAT_NOT_SUPPORTED;
}

static void get_sparse_format(VkPhysicalDevice gpu, VkFormat format, VkImageType type,
                              VkSampleCountFlagBits samples, VkImageUsageFlags usage,
                              VkImageTiling tiling, uint32_t *count,
                              VkSparseImageFormatProperties *properties)
{
    *count = 0;
}

const struct function instance_functions[] = {
    FUNCTION(vkEnumerateInstanceVersion, get_version),
    FUNCTION(vkEnumerateInstanceExtensionProperties, list_extensions),
    FUNCTION(vkCreateInstance, create_instance),
    FUNCTION(vkDestroyInstance, destroy_instance),
    FUNCTION(vkCreateDebugUtilsMessengerEXT, create_messenger),
    FUNCTION(vkDestroyDebugUtilsMessengerEXT, destroy_messenger),
    FUNCTION(vkEnumeratePhysicalDevices, list_gpus),
    FUNCTION(vkGetPhysicalDeviceProperties, get_properties),
    FUNCTION(vkGetPhysicalDeviceProperties2, get_properties2),
    FUNCTION(vkGetPhysicalDeviceProperties2KHR, get_properties2),
    FUNCTION(vkGetPhysicalDeviceFeatures, get_features),
    FUNCTION(vkGetPhysicalDeviceFeatures2, get_features2),
    FUNCTION(vkGetPhysicalDeviceFeatures2KHR, get_features2),
    FUNCTION(vkGetPhysicalDeviceMemoryProperties, get_memory),
    FUNCTION(vkGetPhysicalDeviceQueueFamilyProperties, get_queues),
    FUNCTION(vkGetPhysicalDeviceFormatProperties, get_format),
    FUNCTION(vkGetPhysicalDeviceImageFormatProperties, get_image_format),
    FUNCTION(vkGetPhysicalDeviceSparseImageFormatProperties, get_sparse_format),
    {0},
};
