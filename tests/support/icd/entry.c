/* The loader's way in, and helpers for the rest of the driver. */
#include "tests/support/icd/icd.h"

#include "common/quantity.h"

#include <stdio.h>

#define EXPORTED __attribute__((visibility("default")))

uint64_t setting(const char *name)
{
    const char *text = getenv(name);
    uint64_t value;
    return text && quantity_parse_size(text, &value) == 0 ? value : 0;
}

static bool setting_names(const char *name, const char *extension)
{
    const char *text = getenv(name);
    return text && strstr(text, extension);
}

static bool is_hidden(const char *extension)
{
    static const char *const on_request[][2] = {
        {VK_EXT_PCI_BUS_INFO_EXTENSION_NAME, "TEST_ICD_PCI"},
        {VK_EXT_PHYSICAL_DEVICE_DRM_EXTENSION_NAME, "TEST_ICD_DRM"},
        {VK_EXT_MEMORY_BUDGET_EXTENSION_NAME, "TEST_ICD_BUDGET"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(on_request); i++)
        if (strcmp(extension, on_request[i][0]) == 0)
            return !getenv(on_request[i][1]);
    return setting_names("TEST_ICD_HIDE", extension);
}

void *chain_find(const void *chain, VkStructureType type)
{
    const VkBaseInStructure *link = chain;
    while (link && link->sType != type)
        link = link->pNext;
    return (void *)link;
}

VkResult extensions_list(const char *const *offered, uint32_t *count, VkExtensionProperties *list)
{
    uint32_t listed = 0;
    for (; *offered; offered++) {
        if (is_hidden(*offered))
            continue;
        if (list && listed == *count)
            return VK_INCOMPLETE;
        if (list) {
            snprintf(list[listed].extensionName, VK_MAX_EXTENSION_NAME_SIZE, "%s", *offered);
            list[listed].specVersion = 1;
        }
        listed++;
    }
    *count = listed;
    return VK_SUCCESS;
}

VkResult extensions_check(const char *const *offered, uint32_t count, const char *const *names)
{
    for (uint32_t i = 0; i < count; i++) {
        const char *const *match = offered;
        while (*match && strcmp(*match, names[i]) != 0)
            match++;
        if (!*match || is_hidden(names[i]))
            return VK_ERROR_EXTENSION_NOT_PRESENT;
        if (setting_names("TEST_ICD_REFUSE", names[i])) {
            fprintf(stderr, "test driver: refusing %s\n", names[i]);
            return VK_ERROR_INITIALIZATION_FAILED;
        }
    }
    return VK_SUCCESS;
}

static PFN_vkVoidFunction find(const struct function *table, const char *name)
{
    while (table->name && strcmp(table->name, name) != 0)
        table++;
    return table->address;
}

static PFN_vkVoidFunction get_device_function(VkDevice device, const char *name)
{
    if (strcmp(name, "vkGetDeviceProcAddr") == 0)
        return (PFN_vkVoidFunction)get_device_function;
    return find(device_functions, name) ?: find(object_functions, name) ?: find(rare_functions, name);
}

EXPORTED PFN_vkVoidFunction vk_icdGetInstanceProcAddr(VkInstance instance, const char *name)
{
    PFN_vkVoidFunction function = find(instance_functions, name) ?: find(gpu_functions, name);
    return function ? function : get_device_function(VK_NULL_HANDLE, name);
}

EXPORTED VkResult vk_icdNegotiateLoaderICDInterfaceVersion(uint32_t *version)
{
    *version = (uint32_t)min_u64(*version, 5);
    return VK_SUCCESS;
}
