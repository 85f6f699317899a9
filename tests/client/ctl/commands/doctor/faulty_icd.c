/*
 * The test driver, but with the vkCreateDevice that FAULTY_ICD asks for: one that will "crash",
 * "hang", or "crash-with-report", as a driver may that breaks only under our layer. Or its memory
 * report will "crash-on-failure", "crash-on-refusal", "crash-on-import", "forget-frees" or
 * "halve-sizes".
 */
#include <dlfcn.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define VK_NO_PROTOTYPES
#include <vulkan/vk_icd.h>

#define EXPORTED __attribute__((visibility("default")))

static PFN_vkCreateDevice real_create_device;
static PFN_vkDeviceMemoryReportCallbackEXT real_callback;

static void *real(const char *name)
{
    return dlsym(dlopen(TEST_ICD, RTLD_NOW), name);
}

static bool fault_is(const char *name)
{
    return strcmp(getenv("FAULTY_ICD") ?: "", name) == 0;
}

static bool enables_report(const VkDeviceCreateInfo *info)
{
    for (uint32_t i = 0; i < info->enabledExtensionCount; i++)
        if (strcmp(info->ppEnabledExtensionNames[i], "VK_EXT_device_memory_report") == 0)
            return true;
    return false;
}

static void distort_report(const VkDeviceMemoryReportCallbackDataEXT *event, void *user_data)
{
    VkDeviceMemoryReportCallbackDataEXT reported = *event;

    /* The test driver reports a refused import as a failure in heap 1. */
    if ((fault_is(event->heapIndex == 1 ? "crash-on-refusal" : "crash-on-failure") &&
         event->type == VK_DEVICE_MEMORY_REPORT_EVENT_TYPE_ALLOCATION_FAILED_EXT) ||
        (fault_is("crash-on-import") &&
         event->type == VK_DEVICE_MEMORY_REPORT_EVENT_TYPE_IMPORT_EXT))
        abort();
    if (fault_is("halve-sizes"))
        reported.size /= 2;
    if (!fault_is("forget-frees") || event->type != VK_DEVICE_MEMORY_REPORT_EVENT_TYPE_FREE_EXT)
        real_callback(&reported, user_data);
}

/* The chains of doctor and of the layer may be written to, and have one callback each. */
static void intercept_report(const VkDeviceCreateInfo *info)
{
    for (const VkBaseInStructure *item = info->pNext; item; item = item->pNext) {
        if (item->sType == VK_STRUCTURE_TYPE_DEVICE_DEVICE_MEMORY_REPORT_CREATE_INFO_EXT) {
            VkDeviceDeviceMemoryReportCreateInfoEXT *listener = (void *)item;
            real_callback = listener->pfnUserCallback;
            listener->pfnUserCallback = distort_report;
        }
    }
}

static VkResult create_device(VkPhysicalDevice gpu, const VkDeviceCreateInfo *info,
                              const VkAllocationCallbacks *allocator, VkDevice *device)
{
    if (fault_is("crash") || (fault_is("crash-with-report") && enables_report(info))) {
        (void)!write(STDOUT_FILENO, "last words\n", 11);
        abort();
    }
    while (fault_is("hang"))
        pause();
    intercept_report(info);
    return real_create_device(gpu, info, allocator, device);
}

EXPORTED PFN_vkVoidFunction vk_icdGetInstanceProcAddr(VkInstance instance, const char *name)
{
    const PFN_vkGetInstanceProcAddr lookup = real("vk_icdGetInstanceProcAddr");

    if (strcmp(name, "vkCreateDevice") != 0)
        return lookup(instance, name);
    real_create_device = (PFN_vkCreateDevice)lookup(instance, name);
    return (PFN_vkVoidFunction)create_device;
}

EXPORTED VkResult vk_icdNegotiateLoaderICDInterfaceVersion(uint32_t *version)
{
    const PFN_vkNegotiateLoaderICDInterfaceVersion negotiate =
        real("vk_icdNegotiateLoaderICDInterfaceVersion");
    return negotiate(version);
}
