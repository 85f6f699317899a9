#include "client/ctl/commands/doctor/session.h"

#include "common/text.h"
#include "common/util.h"
#include "common/verdict.h"

#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    GPUS_MAX = 64,
    EXTENSIONS_MAX = 2048,
};

static const struct {
    VkExternalMemoryHandleTypeFlagBits type;
    const char *extension;
} handle_types[] = {
    {VK_EXTERNAL_MEMORY_HANDLE_TYPE_OPAQUE_FD_BIT, VK_KHR_EXTERNAL_MEMORY_FD_EXTENSION_NAME},
    {VK_EXTERNAL_MEMORY_HANDLE_TYPE_DMA_BUF_BIT_EXT, VK_EXT_EXTERNAL_MEMORY_DMA_BUF_EXTENSION_NAME},
    {VK_EXTERNAL_MEMORY_HANDLE_TYPE_HOST_ALLOCATION_BIT_EXT,
     VK_EXT_EXTERNAL_MEMORY_HOST_EXTENSION_NAME},
};

VkResult session_load(struct session *session)
{
    void *loader = dlopen("libvulkan.so.1", RTLD_NOW);

    *session = (struct session){.lookup = loader ? dlsym(loader, "vkGetInstanceProcAddr") : NULL};
    return session->lookup ? VK_SUCCESS : VK_ERROR_INITIALIZATION_FAILED;
}

VkResult session_create_instance(struct session *session)
{
    const VkApplicationInfo application = {.sType = VK_STRUCTURE_TYPE_APPLICATION_INFO,
                                           .pApplicationName = "vkmemctl doctor",
                                           .apiVersion = VK_API_VERSION_1_2};
    const VkInstanceCreateInfo info = {.sType = VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO,
                                       .pApplicationInfo = &application};
    VkInstance instance = VK_NULL_HANDLE;

    const VkResult result = VK(session, vkCreateInstance)(&info, NULL, &instance);
    session->instance = instance;
    return result;
}

static bool session_offers(const struct session *session, const char *name)
{
    uint32_t count = EXTENSIONS_MAX;
    VkExtensionProperties *list = calloc(count, sizeof(*list));
    bool found = false;

    if (list && VK(session, vkEnumerateDeviceExtensionProperties)(session->gpu, NULL, &count,
                                                                  list) >= VK_SUCCESS)
        for (uint32_t i = 0; i < count; i++)
            found |= strcmp(list[i].extensionName, name) == 0;
    free(list);
    return found;
}

static void session_identify(struct session *session)
{
    struct gpu_facts *facts = &session->facts;
    VkPhysicalDeviceDriverProperties driver = {
        .sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DRIVER_PROPERTIES};
    VkPhysicalDeviceIDProperties ids = {.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_ID_PROPERTIES};
    VkPhysicalDeviceProperties2 all = {.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_PROPERTIES_2,
                                       .pNext = &ids};
    char text[2 * SESSION_TEXT_SIZE + 1];

    VK(session, vkGetPhysicalDeviceProperties)(session->gpu, &all.properties);
    session->has_1_1 = all.properties.apiVersion >= VK_API_VERSION_1_1;
    if (all.properties.apiVersion >= VK_API_VERSION_1_2 ||
        session_offers(session, VK_KHR_DRIVER_PROPERTIES_EXTENSION_NAME))
        ids.pNext = &driver;
    VK(session, vkGetPhysicalDeviceProperties2)(session->gpu, &all);

    snprintf(text, sizeof(text), "%s %s", driver.driverName, driver.driverInfo);
    text_clean(facts->driver, sizeof(facts->driver), text);
    text_clean(facts->name, sizeof(facts->name), all.properties.deviceName);
    facts->verdict_key = verdict_key(&all.properties, &ids, &driver);
    facts->offers_report = session_offers(session, VK_EXT_DEVICE_MEMORY_REPORT_EXTENSION_NAME);
}

VkResult session_choose_gpu(struct session *session, uint32_t index)
{
    VkPhysicalDevice gpus[GPUS_MAX];
    uint32_t count = GPUS_MAX;

    const VkResult result =
        VK(session, vkEnumeratePhysicalDevices)(session->instance, &count, gpus);
    if (result < VK_SUCCESS || index >= count)
        return result < VK_SUCCESS ? result : VK_ERROR_INCOMPATIBLE_DRIVER;
    session->gpu_count = count;
    session->gpu = gpus[index];
    session_identify(session);

    VK(session, vkGetPhysicalDeviceMemoryProperties)(session->gpu, &session->memory);
    for (size_t i = 0; session->has_1_1 && i < ARRAY_SIZE(handle_types); i++)
        if (session_offers(session, handle_types[i].extension))
            session->handle_types |= handle_types[i].type;
    session->offers_coherent =
        session_offers(session, VK_AMD_DEVICE_COHERENT_MEMORY_EXTENSION_NAME);
    return VK_SUCCESS;
}

static void chain_add(VkDeviceCreateInfo *info, void *structure, VkStructureType type)
{
    const VkBaseInStructure header = {type, info->pNext};
    info->pNext = memcpy(structure, &header, sizeof(header));
}

VkResult session_create_device(struct session *session,
                               PFN_vkDeviceMemoryReportCallbackEXT callback)
{
    const float priority = 1;
    const VkDeviceQueueCreateInfo queue = {.sType = VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO,
                                           .queueCount = 1,
                                           .pQueuePriorities = &priority};
    const char *extensions[ARRAY_SIZE(handle_types) + 2];
    VkDeviceCreateInfo info = {.sType = VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO,
                               .queueCreateInfoCount = 1,
                               .pQueueCreateInfos = &queue,
                               .ppEnabledExtensionNames = extensions};
    VkPhysicalDeviceProtectedMemoryFeatures protection = {0};
    VkPhysicalDeviceCoherentMemoryFeaturesAMD coherence = {0};
    VkPhysicalDeviceDeviceMemoryReportFeaturesEXT report = {.deviceMemoryReport = VK_TRUE};
    VkDeviceDeviceMemoryReportCreateInfoEXT listener = {.pfnUserCallback = callback};

    for (size_t i = 0; i < ARRAY_SIZE(handle_types); i++)
        if (session->handle_types & handle_types[i].type)
            extensions[info.enabledExtensionCount++] = handle_types[i].extension;

    /* Some memory types need these two features, so ask for whichever the GPU has. */
    if (session->has_1_1)
        chain_add(&info, &protection, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_PROTECTED_MEMORY_FEATURES);
    if (session->offers_coherent) {
        extensions[info.enabledExtensionCount++] = VK_AMD_DEVICE_COHERENT_MEMORY_EXTENSION_NAME;
        chain_add(&info, &coherence,
                  VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_COHERENT_MEMORY_FEATURES_AMD);
    }
    VkPhysicalDeviceFeatures2 features = {.sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_FEATURES_2,
                                          .pNext = (void *)info.pNext};
    VK(session, vkGetPhysicalDeviceFeatures2)(session->gpu, &features);

    if (callback) {
        extensions[info.enabledExtensionCount++] = VK_EXT_DEVICE_MEMORY_REPORT_EXTENSION_NAME;
        chain_add(&info, &report,
                  VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DEVICE_MEMORY_REPORT_FEATURES_EXT);
        chain_add(&info, &listener, VK_STRUCTURE_TYPE_DEVICE_DEVICE_MEMORY_REPORT_CREATE_INFO_EXT);
    }
    return VK(session, vkCreateDevice)(session->gpu, &info, NULL, &session->device);
}

VkResult session_start(struct session *session, uint32_t gpu,
                       PFN_vkDeviceMemoryReportCallbackEXT callback)
{
    VkResult result = session_load(session);

    if (result == VK_SUCCESS)
        result = session_create_instance(session);
    if (result == VK_SUCCESS)
        result = session_choose_gpu(session, gpu);
    return result == VK_SUCCESS ? session_create_device(session, callback) : result;
}

static VkResult allocate_with(const struct session *session, const struct memory_request *request,
                              const void *chain, VkDeviceMemory *memory)
{
    const VkMemoryAllocateInfo info = {.sType = VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO,
                                       .pNext = chain,
                                       .allocationSize = request->size,
                                       .memoryTypeIndex = request->type};
    return VK(session, vkAllocateMemory)(session->device, &info, request->allocator, memory);
}

VkResult session_allocate(const struct session *session, const struct memory_request *request,
                          VkDeviceMemory *memory)
{
    const VkExportMemoryAllocateInfo exportable = {
        .sType = VK_STRUCTURE_TYPE_EXPORT_MEMORY_ALLOCATE_INFO,
        .handleTypes = request->handle_type};
    return allocate_with(session, request, request->handle_type ? &exportable : NULL, memory);
}

VkResult session_export(const struct session *session, const struct memory_request *request,
                        VkDeviceMemory memory, int *fd)
{
    const VkMemoryGetFdInfoKHR info = {.sType = VK_STRUCTURE_TYPE_MEMORY_GET_FD_INFO_KHR,
                                       .memory = memory,
                                       .handleType = request->handle_type};
    return VK(session, vkGetMemoryFdKHR)(session->device, &info, fd);
}

VkResult session_import(const struct session *session, const struct memory_request *request, int fd,
                        VkDeviceMemory *memory)
{
    const VkImportMemoryFdInfoKHR import = {.sType = VK_STRUCTURE_TYPE_IMPORT_MEMORY_FD_INFO_KHR,
                                            .handleType = request->handle_type,
                                            .fd = fd};
    const VkResult result = allocate_with(session, request, &import, memory);
    if (result != VK_SUCCESS)
        close(fd);
    return result;
}

VkResult session_import_host(const struct session *session, const struct memory_request *request,
                             void *pointer, VkDeviceMemory *memory)
{
    const VkImportMemoryHostPointerInfoEXT import = {
        .sType = VK_STRUCTURE_TYPE_IMPORT_MEMORY_HOST_POINTER_INFO_EXT,
        .handleType = request->handle_type,
        .pHostPointer = pointer};
    return allocate_with(session, request, &import, memory);
}
