/* Devices, and the commands that need only succeed. */
#include "tests/support/icd/icd.h"

#include <stdio.h>
#include <sys/random.h>

#define FIRST_ADDRESS UINT64_C(0xffff800100000000)

static const char *const extensions[] = {
    VK_EXT_DEVICE_MEMORY_REPORT_EXTENSION_NAME,
    VK_EXT_DEVICE_ADDRESS_BINDING_REPORT_EXTENSION_NAME,
    VK_KHR_EXTERNAL_MEMORY_FD_EXTENSION_NAME,
    VK_EXT_EXTERNAL_MEMORY_HOST_EXTENSION_NAME,
    VK_KHR_BUFFER_DEVICE_ADDRESS_EXTENSION_NAME,
    VK_KHR_DRIVER_PROPERTIES_EXTENSION_NAME,
    VK_EXT_PCI_BUS_INFO_EXTENSION_NAME,
    VK_EXT_PHYSICAL_DEVICE_DRM_EXTENSION_NAME,
    VK_EXT_MEMORY_BUDGET_EXTENSION_NAME,
    VK_EXT_DEBUG_MARKER_EXTENSION_NAME,
    VK_KHR_SWAPCHAIN_EXTENSION_NAME,
    VK_KHR_DISPLAY_SWAPCHAIN_EXTENSION_NAME,
    VK_KHR_VIDEO_QUEUE_EXTENSION_NAME,
    NULL,
};

static VkResult list_extensions(VkPhysicalDevice gpu, const char *layer, uint32_t *count,
                                VkExtensionProperties *list)
{
    return extensions_list(extensions, count, list);
}

static bool enables(const VkDeviceCreateInfo *info, const char *extension)
{
    for (uint32_t i = 0; i < info->enabledExtensionCount; i++)
        if (strcmp(info->ppEnabledExtensionNames[i], extension) == 0)
            return true;
    return false;
}

/* A chain may hold each feature structure only once. */
static const void *find_features(const VkDeviceCreateInfo *info, VkStructureType type)
{
    const VkBaseInStructure *found = chain_find(info->pNext, type);
    if (found && chain_find(found->pNext, type)) {
        fprintf(stderr, "test driver: structure %d is in the chain twice\n", type);
        abort();
    }
    return found;
}

static bool wants_memory_report(const VkDeviceCreateInfo *info)
{
    const VkPhysicalDeviceDeviceMemoryReportFeaturesEXT *features =
        find_features(info, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DEVICE_MEMORY_REPORT_FEATURES_EXT);
    return features && features->deviceMemoryReport &&
           enables(info, VK_EXT_DEVICE_MEMORY_REPORT_EXTENSION_NAME);
}

static bool wants_bindings(const VkDeviceCreateInfo *info)
{
    const VkPhysicalDeviceAddressBindingReportFeaturesEXT *features =
        find_features(info, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_ADDRESS_BINDING_REPORT_FEATURES_EXT);
    return features && features->reportAddressBinding &&
           enables(info, VK_EXT_DEVICE_ADDRESS_BINDING_REPORT_EXTENSION_NAME);
}

/* Far above the private ids, with room to count. */
static uint64_t first_shared_id(void)
{
    uint64_t id = setting("TEST_ICD_FIRST_SHARED_ID");
    if (id != 0)
        return id;
    if (getrandom(&id, sizeof(id), 0) != sizeof(id))
        abort();
    return id >> 2 | UINT64_C(1) << 63;
}

static VkResult create_device(VkPhysicalDevice gpu, const VkDeviceCreateInfo *info,
                              const VkAllocationCallbacks *allocator, VkDevice *handle)
{
    VkResult result =
        extensions_check(extensions, info->enabledExtensionCount, info->ppEnabledExtensionNames);
    if (result != VK_SUCCESS)
        return result;
    struct device *device = malloc(sizeof(*device));
    if (!device)
        return VK_ERROR_OUT_OF_HOST_MEMORY;
    *device = (struct device){
        .loader = {ICD_LOADER_MAGIC},
        .instance = ((struct gpu *)gpu)->instance,
        .reports_bindings = wants_bindings(info),
        .phantom_size = setting("TEST_ICD_PHANTOM"),
        .falls_back = setting("TEST_ICD_FALLBACK"),
        .has_auxiliaries = setting("TEST_ICD_AUXILIARY"),
        .command_buffer = {ICD_LOADER_MAGIC},
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .next_shared_id = first_shared_id(),
        .next_address = FIRST_ADDRESS,
    };
    list_init(&device->objects);
    if (!reporter_start(&device->reporter, wants_memory_report(info) ? info->pNext : NULL)) {
        free(device);
        return VK_ERROR_INITIALIZATION_FAILED;
    }
    uint64_t own = setting("TEST_ICD_INTERNAL");
    if (own > 0)
        device->own_memory = object_new_internal(device, VK_OBJECT_TYPE_DEVICE, own);
    *handle = (VkDevice)device;
    return VK_SUCCESS;
}

/* What the program has not freed goes without a report. */
static void destroy_device(VkDevice handle, const VkAllocationCallbacks *allocator)
{
    struct device *device = (struct device *)handle;
    object_release(device, device->own_memory);
    reporter_stop(&device->reporter);
    list_for_each (struct object, object, &device->objects, link)
        free(object);
    free(device);
}

static VkResult set_name(VkDevice device, const VkDebugUtilsObjectNameInfoEXT *info)
{
    return VK_SUCCESS;
}

static VkResult create_shader(VkDevice device, const VkShaderModuleCreateInfo *info,
                              const VkAllocationCallbacks *allocator, VkShaderModule *shader)
{
    *shader = (VkShaderModule)device;
    return VK_SUCCESS;
}

static void destroy_shader(VkDevice device, VkShaderModule shader,
                           const VkAllocationCallbacks *allocator)
{
}

static VkResult create_layout(VkDevice device, const VkPipelineLayoutCreateInfo *info,
                              const VkAllocationCallbacks *allocator, VkPipelineLayout *layout)
{
    *layout = (VkPipelineLayout)device;
    return VK_SUCCESS;
}

static void destroy_layout(VkDevice device, VkPipelineLayout layout,
                           const VkAllocationCallbacks *allocator)
{
}

static VkResult allocate_commands(VkDevice device, const VkCommandBufferAllocateInfo *info,
                                  VkCommandBuffer *buffers)
{
    for (uint32_t i = 0; i < info->commandBufferCount; i++)
        buffers[i] = (void *)&((struct device *)device)->command_buffer;
    return VK_SUCCESS;
}

static VkResult begin_commands(VkCommandBuffer buffer, const VkCommandBufferBeginInfo *info)
{
    return VK_SUCCESS;
}

static VkResult end_commands(VkCommandBuffer buffer)
{
    return VK_SUCCESS;
}

const struct function device_functions[] = {
    FUNCTION(vkEnumerateDeviceExtensionProperties, list_extensions),
    FUNCTION(vkCreateDevice, create_device),
    FUNCTION(vkDestroyDevice, destroy_device),
    FUNCTION(vkSetDebugUtilsObjectNameEXT, set_name),
    FUNCTION(vkCreateShaderModule, create_shader),
    FUNCTION(vkDestroyShaderModule, destroy_shader),
    FUNCTION(vkCreatePipelineLayout, create_layout),
    FUNCTION(vkDestroyPipelineLayout, destroy_layout),
    FUNCTION(vkAllocateCommandBuffers, allocate_commands),
    FUNCTION(vkBeginCommandBuffer, begin_commands),
    FUNCTION(vkEndCommandBuffer, end_commands),
    {0},
};
