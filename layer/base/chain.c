#include "layer/base/chain.h"

#include "common/util.h"

#include <string.h>

enum {
    EXTENSIONS_ADDED_MAX = 3
};

static const struct {
    VkStructureType type;
    size_t size;
} known_sizes[] = {
    {VK_STRUCTURE_TYPE_LOADER_DEVICE_CREATE_INFO, sizeof(VkLayerDeviceCreateInfo)},
    {VK_STRUCTURE_TYPE_DEVICE_GROUP_DEVICE_CREATE_INFO, sizeof(VkDeviceGroupDeviceCreateInfo)},
    {VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_FEATURES_2, sizeof(VkPhysicalDeviceFeatures2)},
    {VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_VULKAN_1_1_FEATURES,
     sizeof(VkPhysicalDeviceVulkan11Features)},
    {VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_VULKAN_1_2_FEATURES,
     sizeof(VkPhysicalDeviceVulkan12Features)},
    {VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_VULKAN_1_3_FEATURES,
     sizeof(VkPhysicalDeviceVulkan13Features)},
    {VK_STRUCTURE_TYPE_DEVICE_DEVICE_MEMORY_REPORT_CREATE_INFO_EXT,
     sizeof(VkDeviceDeviceMemoryReportCreateInfoEXT)},
    {VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DEVICE_MEMORY_REPORT_FEATURES_EXT,
     sizeof(VkPhysicalDeviceDeviceMemoryReportFeaturesEXT)},
    {VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_ADDRESS_BINDING_REPORT_FEATURES_EXT,
     sizeof(VkPhysicalDeviceAddressBindingReportFeaturesEXT)},
};

static size_t size_of_type(VkStructureType type)
{
    for (size_t i = 0; i < ARRAY_SIZE(known_sizes); i++)
        if (known_sizes[i].type == type)
            return known_sizes[i].size;
    return 0;
}

const void *chain_find(const void *chain, VkStructureType type)
{
    const VkBaseInStructure *item = chain;
    while (item && item->sType != type)
        item = item->pNext;
    return item;
}

void *chain_find_link(const void *chain, VkStructureType type)
{
    /* The instance's and the device's structure start alike. */
    const VkLayerDeviceCreateInfo *item = chain_find(chain, type);
    while (item && item->function != VK_LAYER_LINK_INFO)
        item = chain_find(item->pNext, type);
    return (void *)item;
}

bool chain_drop(const void **chain, const void *unwanted, struct chain_copy *copy)
{
    VkBaseInStructure head = {.pNext = *chain};
    VkBaseInStructure *last = &head;
    size_t used = 0;

    while (last->pNext != unwanted) {
        const size_t size = size_of_type(last->pNext->sType);
        if (!size || used + size > sizeof(copy->bytes))
            return false;
        VkBaseInStructure *item = memcpy(copy->bytes + used, last->pNext, size);
        used += size;
        last->pNext = item;
        last = item;
    }
    last->pNext = last->pNext->pNext;
    *chain = head.pNext;
    return true;
}

bool extensions_contain(const char *const *names, uint32_t count, const char *name)
{
    for (uint32_t i = 0; i < count; i++)
        if (strcmp(names[i], name) == 0)
            return true;
    return false;
}

bool extensions_copy(struct extension_list *list, const char *const *names, uint32_t count)
{
    if (count > EXTENSIONS_MAX - EXTENSIONS_ADDED_MAX)
        return false;
    for (list->count = 0; list->count < count; list->count++)
        list->names[list->count] = names[list->count];
    return true;
}

void extensions_add(struct extension_list *list, const char *name)
{
    if (!extensions_contain(list->names, list->count, name))
        list->names[list->count++] = name;
}
