/* What the GPUs say about themselves. */
#include "tests/support/icd/icd.h"

#include "common/quantity.h"

#include <limits.h>
#include <stdio.h>

#define GIB (UINT64_C(1) << 30)
#define DRM_MAJOR 226
#define DRM_FIRST_RENDER_MINOR 128

VkPhysicalDeviceMemoryProperties gpu_memory;

/* The host's memory type and its heap have different indexes, so that mixing them up shows. */
__attribute__((constructor)) static void configure_memory(void)
{
    const VkMemoryPropertyFlags local = VK_MEMORY_PROPERTY_DEVICE_LOCAL_BIT;
    const VkMemoryPropertyFlags visible = VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT;
    const uint32_t device = setting("TEST_ICD_HOST_FIRST") ? 1 : 0;
    const uint32_t host = 1 - device;

    gpu_memory = (VkPhysicalDeviceMemoryProperties){
        .memoryTypeCount = 4,
        .memoryTypes = {{local, device},
                        {local | visible, device},
                        {visible | VK_MEMORY_PROPERTY_HOST_COHERENT_BIT, host},
                        {local | VK_MEMORY_PROPERTY_LAZILY_ALLOCATED_BIT, device}},
        .memoryHeapCount = ICD_HEAPS,
    };
    VkMemoryHeap *heaps = gpu_memory.memoryHeaps;
    heaps[device] =
        (VkMemoryHeap){setting("TEST_ICD_DEVICE_HEAP") ?: 8 * GIB, VK_MEMORY_HEAP_DEVICE_LOCAL_BIT};
    heaps[host] = (VkMemoryHeap){setting("TEST_ICD_HOST_HEAP") ?: 4 * GIB, 0};
    heaps[ICD_INTERNAL_HEAP] = (VkMemoryHeap){GIB, VK_MEMORY_HEAP_DEVICE_LOCAL_BIT};
}

static _Noreturn void misused(const char *what)
{
    fprintf(stderr, "test driver: asked for %s, which it does not offer\n", what);
    abort();
}

/* All GPUs are of one model. */
static void get_properties(VkPhysicalDevice gpu, VkPhysicalDeviceProperties *properties)
{
    *properties = (VkPhysicalDeviceProperties){
        .apiVersion = VK_API_VERSION_1_2,
        .driverVersion = 1,
        .deviceType = VK_PHYSICAL_DEVICE_TYPE_DISCRETE_GPU,
    };
    snprintf(properties->deviceName, sizeof(properties->deviceName), "%s",
             getenv("TEST_ICD_NAME") ?: "Test GPU");
}

static void get_location(unsigned index, void *chain)
{
    VkPhysicalDevicePCIBusInfoPropertiesEXT *pci =
        chain_find(chain, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_PCI_BUS_INFO_PROPERTIES_EXT);
    if (pci && !getenv("TEST_ICD_PCI"))
        misused("a PCI address");
    if (pci)
        *pci = (VkPhysicalDevicePCIBusInfoPropertiesEXT){pci->sType, pci->pNext,
                                                         .pciBus = setting("TEST_ICD_PCI") + index};

    VkPhysicalDeviceDrmPropertiesEXT *drm =
        chain_find(chain, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DRM_PROPERTIES_EXT);
    const int64_t card = (int64_t)setting("TEST_ICD_DRM") + index;
    if (drm && !getenv("TEST_ICD_DRM"))
        misused("DRM nodes");
    if (drm)
        *drm = (VkPhysicalDeviceDrmPropertiesEXT){
            drm->sType, drm->pNext, VK_TRUE,   VK_TRUE,
            DRM_MAJOR,  card,       DRM_MAJOR, DRM_FIRST_RENDER_MINOR + card};
}

static void get_properties2(VkPhysicalDevice gpu, VkPhysicalDeviceProperties2 *properties)
{
    const unsigned index = ((struct gpu *)gpu)->index;

    get_properties(gpu, &properties->properties);
    get_location(index, properties->pNext);
    VkPhysicalDeviceIDProperties *ids =
        chain_find(properties->pNext, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_ID_PROPERTIES);
    if (ids) {
        *ids = (VkPhysicalDeviceIDProperties){ids->sType, ids->pNext, "test gpu", "test driver"};
        ids->deviceUUID[VK_UUID_SIZE - 1] =
            getenv("TEST_ICD_UUID") ? setting("TEST_ICD_UUID") : index;
    }
    VkPhysicalDeviceDriverProperties *driver =
        chain_find(properties->pNext, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DRIVER_PROPERTIES);
    if (driver) {
        *driver = (VkPhysicalDeviceDriverProperties){driver->sType, driver->pNext,
                                                     setting("TEST_ICD_DRIVER_ID"), "test"};
        snprintf(driver->driverInfo, sizeof(driver->driverInfo), "%s",
                 getenv("TEST_ICD_DRIVER_INFO") ?: "1");
    }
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

static uint64_t read_budget(const char *path)
{
    char text[32] = "";
    char thread[16];
    char log[PATH_MAX];
    uint64_t budget = 0;

    FILE *file = fopen(path, "re");
    if (file && fscanf(file, "%31s", text) == 1)
        quantity_parse_size(text, &budget);
    if (file)
        fclose(file);

    snprintf(log, sizeof(log), "%s.log", path);
    pthread_getname_np(pthread_self(), thread, sizeof(thread));
    if ((file = fopen(log, "ae"))) {
        fprintf(file, "%s\n", thread);
        fclose(file);
    }
    return budget;
}

static void get_memory2(VkPhysicalDevice gpu, VkPhysicalDeviceMemoryProperties2 *memory)
{
    VkPhysicalDeviceMemoryBudgetPropertiesEXT *budgets =
        chain_find(memory->pNext, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_MEMORY_BUDGET_PROPERTIES_EXT);
    const char *budget = getenv("TEST_ICD_BUDGET");

    memory->memoryProperties = gpu_memory;
    if (!budgets)
        return;
    if (!budget)
        misused("the budget");
    *budgets = (VkPhysicalDeviceMemoryBudgetPropertiesEXT){budgets->sType, budgets->pNext};
    for (uint32_t heap = 0; heap < ICD_HEAPS; heap++)
        budgets->heapBudget[heap] = gpu_memory.memoryHeaps[heap].size;
    budgets->heapBudget[gpu_memory.memoryTypes[0].heapIndex] =
        *budget == '/' ? read_budget(budget) : setting("TEST_ICD_BUDGET");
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

const struct function gpu_functions[] = {
    FUNCTION(vkGetPhysicalDeviceProperties, get_properties),
    FUNCTION(vkGetPhysicalDeviceProperties2, get_properties2),
    FUNCTION(vkGetPhysicalDeviceProperties2KHR, get_properties2),
    FUNCTION(vkGetPhysicalDeviceFeatures, get_features),
    FUNCTION(vkGetPhysicalDeviceFeatures2, get_features2),
    FUNCTION(vkGetPhysicalDeviceFeatures2KHR, get_features2),
    FUNCTION(vkGetPhysicalDeviceMemoryProperties, get_memory),
    FUNCTION(vkGetPhysicalDeviceMemoryProperties2, get_memory2),
    FUNCTION(vkGetPhysicalDeviceMemoryProperties2KHR, get_memory2),
    FUNCTION(vkGetPhysicalDeviceQueueFamilyProperties, get_queues),
    FUNCTION(vkGetPhysicalDeviceFormatProperties, get_format),
    FUNCTION(vkGetPhysicalDeviceImageFormatProperties, get_image_format),
    FUNCTION(vkGetPhysicalDeviceSparseImageFormatProperties, get_sparse_format),
    {0},
};
