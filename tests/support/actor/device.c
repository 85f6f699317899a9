/* Instances and devices. Their create infos are read-only, as a program's constants would be. */
#include "tests/support/actor/actor.h"

#include <dlfcn.h>
#include <sys/mman.h>

#define MAX_EXTENSIONS 512

struct instance_request {
    VkInstanceCreateInfo info;
    VkApplicationInfo application;
    const char *extensions[4];
};

struct device_request {
    VkDeviceCreateInfo info;
    VkDeviceQueueCreateInfo queue;
    float priority;
    const char *extensions[12];
    VkPhysicalDeviceBufferDeviceAddressFeatures addresses;
    VkPhysicalDeviceAddressBindingReportFeaturesEXT bindings;
    VkPhysicalDeviceDeviceMemoryReportFeaturesEXT report;
    VkDeviceDeviceMemoryReportCreateInfoEXT callbacks[MAX_CALLBACKS];
    VkDeviceGroupDeviceCreateInfo group;
    VkPhysicalDevice members[2];
};

static struct list devices = {&devices, &devices};
static struct device *current;

static void *pages_new(size_t size)
{
    void *pages = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (pages == MAP_FAILED)
        die("out of memory");
    return pages;
}

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define EXPORTED __attribute__((visibility("default")))

/* Mesa's own leaks and uninstrumented locks are not ours to judge. */
EXPORTED const char *__lsan_default_suppressions(void)
{
    return "leak:libvulkan_lvp.so\nleak:libLLVM\n";
}

EXPORTED const char *__lsan_default_options(void)
{
    return "print_suppressions=0";
}

/* TSan charges the watcher's recv() to whatever has its descriptor's number when it returns. */
EXPORTED const char *__tsan_default_suppressions(void)
{
    return "called_from_lib:libvulkan_lvp.so\nrace:watcher_run\n";
}

/* A suppression can only name a library that is still loaded. */
static void pin_lavapipe(void)
{
    dlopen("libvulkan_lvp.so", RTLD_NOW | RTLD_NOLOAD | RTLD_NODELETE);
}
#else
static void pin_lavapipe(void)
{
}
#endif

static bool is_listed(const VkExtensionProperties *extensions, uint32_t count, const char *name)
{
    while (count-- > 0)
        if (strcmp(extensions[count].extensionName, name) == 0)
            return true;
    return false;
}

static bool instance_offers(const char *name)
{
    static VkExtensionProperties extensions[MAX_EXTENSIONS];
    uint32_t count = MAX_EXTENSIONS;
    return vkEnumerateInstanceExtensionProperties(NULL, &count, extensions) >= 0 &&
           is_listed(extensions, count, name);
}

static VkResult create_instance(struct device *device, const struct call *call)
{
    bool old = call_flag(call, "vulkan1.0");
    struct instance_request *request = pages_new(sizeof(*request));
    request->application = (VkApplicationInfo){
        .sType = VK_STRUCTURE_TYPE_APPLICATION_INFO,
        .pApplicationName = "Actor",
        .pEngineName = "Stage",
        .apiVersion = old ? VK_API_VERSION_1_0 : VK_API_VERSION_1_2,
    };
    uint32_t count = 0;
    if (!old && !call_flag(call, "marker"))
        request->extensions[count++] = VK_EXT_DEBUG_UTILS_EXTENSION_NAME;
    if (call_flag(call, "marker"))
        request->extensions[count++] = VK_EXT_DEBUG_REPORT_EXTENSION_NAME;
    if (call_flag(call, "present")) {
        request->extensions[count++] = VK_KHR_SURFACE_EXTENSION_NAME;
        if (instance_offers(VK_EXT_HEADLESS_SURFACE_EXTENSION_NAME))
            request->extensions[count++] = VK_EXT_HEADLESS_SURFACE_EXTENSION_NAME;
    }
    request->info = (VkInstanceCreateInfo){
        .sType = VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO,
        .pApplicationInfo = &request->application,
        .enabledExtensionCount = count,
        .ppEnabledExtensionNames = request->extensions,
    };
    mprotect(request, sizeof(*request), PROT_READ);
    VkResult result = vkCreateInstance(&request->info, NULL, &device->instance);
    munmap(request, sizeof(*request));
    pin_lavapipe();
    return result;
}

static VKAPI_ATTR VkBool32 VKAPI_CALL ignore_message(
    VkDebugUtilsMessageSeverityFlagBitsEXT severity, VkDebugUtilsMessageTypeFlagsEXT types,
    const VkDebugUtilsMessengerCallbackDataEXT *message, void *context)
{
    return VK_FALSE;
}

static VKAPI_ATTR void VKAPI_CALL ignore_memory(const VkDeviceMemoryReportCallbackDataEXT *event,
                                                void *context)
{
}

static VkResult create_messenger(struct device *device, const struct call *call)
{
    const VkDebugUtilsMessengerCreateInfoEXT info = {
        .sType = VK_STRUCTURE_TYPE_DEBUG_UTILS_MESSENGER_CREATE_INFO_EXT,
        .messageSeverity = VK_DEBUG_UTILS_MESSAGE_SEVERITY_INFO_BIT_EXT |
                           VK_DEBUG_UTILS_MESSAGE_SEVERITY_WARNING_BIT_EXT |
                           VK_DEBUG_UTILS_MESSAGE_SEVERITY_ERROR_BIT_EXT,
        .messageType = VK_DEBUG_UTILS_MESSAGE_TYPE_VALIDATION_BIT_EXT |
                       VK_DEBUG_UTILS_MESSAGE_TYPE_DEVICE_ADDRESS_BINDING_BIT_EXT,
        .pfnUserCallback = call_flag(call, "deaf") ? ignore_message : witness_message,
    };
    return INSTANCE_FUNCTION(device, vkCreateDebugUtilsMessengerEXT)(device->instance, &info, NULL,
                                                                     &device->messenger);
}

static VkResult pick_gpu(struct device *device, uint64_t index)
{
    VkPhysicalDevice gpus[16];
    uint32_t count = ARRAY_SIZE(gpus);
    VkResult result = vkEnumeratePhysicalDevices(device->instance, &count, gpus);
    if (result < 0 || index >= count)
        return result < 0 ? result : VK_ERROR_INITIALIZATION_FAILED;
    device->gpu = gpus[index];
    vkGetPhysicalDeviceMemoryProperties(device->gpu, &device->memory);
    return VK_SUCCESS;
}

static uint32_t list_extensions(const struct device *device, const VkExtensionProperties **list)
{
    static VkExtensionProperties extensions[MAX_EXTENSIONS];
    uint32_t count = MAX_EXTENSIONS;
    *list = extensions;
    return vkEnumerateDeviceExtensionProperties(device->gpu, NULL, &count, extensions) < 0 ? 0
                                                                                           : count;
}

static void request_extension(struct device_request *request, const char *name)
{
    request->extensions[request->info.enabledExtensionCount++] = name;
}

static bool request_if_offered(struct device_request *request, const struct device *device,
                               const char *name)
{
    const VkExtensionProperties *offered;
    uint32_t count = list_extensions(device, &offered);
    if (!is_listed(offered, count, name))
        return false;
    request_extension(request, name);
    return true;
}

static void request_chain(struct device_request *request, void *structure, VkStructureType type)
{
    VkBaseOutStructure header = {type, (VkBaseOutStructure *)request->info.pNext};
    memcpy(structure, &header, sizeof(header));
    request->info.pNext = structure;
}

static void request_reports(struct device_request *request, const struct call *call)
{
    if (call_flag(call, "bindings")) {
        request_extension(request, VK_EXT_DEVICE_ADDRESS_BINDING_REPORT_EXTENSION_NAME);
        request_chain(request, &request->bindings,
                      VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_ADDRESS_BINDING_REPORT_FEATURES_EXT);
        request->bindings.reportAddressBinding = VK_TRUE;
    }
    uintptr_t count = min_u64(call_option(call, "callbacks", 0), MAX_CALLBACKS);
    if (count > 0) {
        request_extension(request, VK_EXT_DEVICE_MEMORY_REPORT_EXTENSION_NAME);
        request_chain(request, &request->report,
                      VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DEVICE_MEMORY_REPORT_FEATURES_EXT);
        request->report.deviceMemoryReport = VK_TRUE;
    }
    static const unsigned numbers[MAX_CALLBACKS] = {0, 1, 2, 3};
    for (uintptr_t i = 0; i < count; i++) {
        request_chain(request, &request->callbacks[i],
                      VK_STRUCTURE_TYPE_DEVICE_DEVICE_MEMORY_REPORT_CREATE_INFO_EXT);
        request->callbacks[i].pfnUserCallback =
            call_flag(call, "deaf") ? ignore_memory : witness_memory;
        request->callbacks[i].pUserData = (void *)&numbers[i];
    }
}

static void request_group(struct device_request *request, const struct device *device)
{
    request_chain(request, &request->group, VK_STRUCTURE_TYPE_DEVICE_GROUP_DEVICE_CREATE_INFO);
    request->group.physicalDeviceCount = ARRAY_SIZE(request->members);
    request->group.pPhysicalDevices = request->members;
    vkEnumeratePhysicalDevices(device->instance, &request->group.physicalDeviceCount,
                               request->members);
}

static VkResult create_device(struct device *device, const struct call *call)
{
    struct device_request *request = pages_new(sizeof(*request));
    request->priority = 1;
    request->queue = (VkDeviceQueueCreateInfo){
        .sType = VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO,
        .queueCount = 1,
        .pQueuePriorities = &request->priority,
    };
    request->info = (VkDeviceCreateInfo){
        .sType = VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO,
        .queueCreateInfoCount = 1,
        .pQueueCreateInfos = &request->queue,
        .ppEnabledExtensionNames = request->extensions,
    };
    if (!call_flag(call, "vulkan1.0")) {
        request_if_offered(request, device, VK_KHR_EXTERNAL_MEMORY_FD_EXTENSION_NAME);
        request_if_offered(request, device, VK_EXT_EXTERNAL_MEMORY_HOST_EXTENSION_NAME);
        request_if_offered(request, device, VK_EXT_EXTERNAL_MEMORY_DMA_BUF_EXTENSION_NAME);
        device->has_addresses =
            request_if_offered(request, device, VK_KHR_BUFFER_DEVICE_ADDRESS_EXTENSION_NAME);
    }
    if (call_flag(call, "present")) {
        request_extension(request, VK_KHR_SWAPCHAIN_EXTENSION_NAME);
        request_if_offered(request, device, VK_KHR_DISPLAY_SWAPCHAIN_EXTENSION_NAME);
    }
    if (call_flag(call, "video"))
        request_extension(request, VK_KHR_VIDEO_QUEUE_EXTENSION_NAME);
    if (call_flag(call, "marker"))
        request_extension(request, VK_EXT_DEBUG_MARKER_EXTENSION_NAME);
    static const VkPhysicalDeviceFeatures sparse = {.sparseBinding = VK_TRUE,
                                                    .sparseResidencyImage2D = VK_TRUE,
                                                    .sparseResidencyBuffer = VK_TRUE};
    if (call_flag(call, "sparse"))
        request->info.pEnabledFeatures = &sparse;
    if (device->has_addresses) {
        request_chain(request, &request->addresses,
                      VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_BUFFER_DEVICE_ADDRESS_FEATURES);
        request->addresses.bufferDeviceAddress = VK_TRUE;
    }
    request_reports(request, call);
    /* The loader writes to the chain of a group. */
    if (call_flag(call, "group"))
        request_group(request, device);
    else
        mprotect(request, sizeof(*request), PROT_READ);
    VkResult result = vkCreateDevice(device->gpu, &request->info, NULL, &device->handle);
    munmap(request, sizeof(*request));
    return result;
}

/* Returns how long vkDestroyDevice took, in nanoseconds. */
static uint64_t destroy(struct device *device, bool tidy)
{
    object_drop_all(device, tidy);
    const uint64_t began = clock_ns(CLOCK_MONOTONIC);
    if (device->handle)
        vkDestroyDevice(device->handle, NULL);
    const uint64_t took = clock_ns(CLOCK_MONOTONIC) - began;

    if (device->messenger) {
        PFN_vkDestroyDebugUtilsMessengerEXT destroy_messenger =
            INSTANCE_FUNCTION(device, vkDestroyDebugUtilsMessengerEXT);
        destroy_messenger(device->instance, device->messenger, NULL);
    }

    list_remove(&device->link);
    bool instance_is_shared = false;
    current = NULL;
    list_for_each (struct device, other, &devices, link) {
        instance_is_shared |= other->instance == device->instance;
        current = other;
    }
    if (device->instance && !instance_is_shared)
        vkDestroyInstance(device->instance, NULL);
    free(device);
    return took;
}

static VkResult device_create(struct call *call)
{
    static unsigned count;
    struct device *device = allocate(sizeof(*device));
    list_append(&devices, &device->link);
    VkResult result = VK_SUCCESS;
    if (current && call_flag(call, "sibling"))
        device->instance = current->instance;
    else
        result = create_instance(device, call);
    if (result == VK_SUCCESS && call_flag(call, "messenger"))
        result = create_messenger(device, call);
    if (result == VK_SUCCESS)
        result = pick_gpu(device, call_option(call, "gpu", 0));
    if (call_flag(call, "sandbox"))
        process_enter_sandbox();
    if (result == VK_SUCCESS)
        result = create_device(device, call);
    if (result != VK_SUCCESS) {
        destroy(device, true);
        return result;
    }
    current = device;
    device->number = count++;
    call_reply(call, "%u", device->number);
    return VK_SUCCESS;
}

struct device *device_current(void)
{
    VkResult result = current ? VK_SUCCESS : device_create(&(struct call){0});
    if (result != VK_SUCCESS || !current)
        die("cannot make a device: error %d", result);
    return current;
}

static VkResult device_list_extensions(struct call *call)
{
    return instance_offers(VK_EXT_DEBUG_UTILS_EXTENSION_NAME) ? VK_SUCCESS : VK_INCOMPLETE;
}

static VkResult device_create_instance(struct call *call)
{
    static struct device only;
    return create_instance(&only, call) ?: pick_gpu(&only, 0);
}

static VkResult device_use(struct call *call)
{
    list_for_each (struct device, device, &devices, link) {
        if (device->number == call_number(call, 0)) {
            current = device;
            return VK_SUCCESS;
        }
    }
    die("there is no device %s", call->words[0]);
}

static VkResult device_destroy(struct call *call)
{
    if (call_flag(call, "instance"))
        device_current()->handle = VK_NULL_HANDLE;
    const uint64_t took = destroy(device_current(), call_flag(call, "tidy"));
    if (call_flag(call, "timed"))
        call_reply(call, "%" PRIu64, took);
    return VK_SUCCESS;
}

void device_destroy_all(void)
{
    while (current)
        destroy(current, true);
}

static VkResult device_describe(struct call *call)
{
    const struct device *device = device_current();
    const VkExtensionProperties *extensions;
    uint32_t count = list_extensions(device, &extensions);
    for (uint32_t i = 0; i < count; i++)
        printf("extension %s\n", extensions[i].extensionName);
    for (uint32_t i = 0; i < device->memory.memoryHeapCount; i++)
        printf("heap %" PRIu32 " %" PRIu64 "\n", i, device->memory.memoryHeaps[i].size);
    VkPhysicalDeviceProperties properties;
    vkGetPhysicalDeviceProperties(device->gpu, &properties);
    call_reply(call, "%s", properties.deviceName);
    return VK_SUCCESS;
}

static VkResult device_heaps(struct call *call)
{
    const struct device *device = device_current();
    const uint64_t heap = call_number(call, 0) % VK_MAX_MEMORY_HEAPS;
    VkPhysicalDeviceMemoryBudgetPropertiesEXT budgets = {
        .sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_MEMORY_BUDGET_PROPERTIES_EXT};
    VkPhysicalDeviceMemoryProperties2 memory = {
        VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_MEMORY_PROPERTIES_2, &budgets};

    vkGetPhysicalDeviceMemoryProperties2(device->gpu, &memory);
    call_reply(call, "sizes %" PRIu64 " %" PRIu64 " budget %" PRIu64 " usage %" PRIu64,
               device->memory.memoryHeaps[heap].size >> 20,
               memory.memoryProperties.memoryHeaps[heap].size >> 20, budgets.heapBudget[heap] >> 20,
               budgets.heapUsage[heap] >> 20);
    return VK_SUCCESS;
}

static VkResult device_locate(struct call *call)
{
    Dl_info info;
    PFN_vkVoidFunction function = vkGetDeviceProcAddr(device_current()->handle, call->words[0]);
    call_reply(call, "%s", function && dladdr(function, &info) ? info.dli_fname : "nowhere");
    return VK_SUCCESS;
}

const struct command device_commands[] = {
    {"device", device_create, 0,
     "[gpu=N] [vulkan1.0] [sibling] [present] [sparse] [marker] [sandbox] [group]\n"
     "    [video] [deaf] [callbacks=N] [messenger] [bindings]",
     "Makes an instance, unless `sibling`, and a device; replies with its number. The last\n"
     "    three ask for report callbacks, a messenger and the address-binding feature.\n"
     "    With `deaf`, those callbacks do nothing.\n"
     "    With `marker`, it has VK_EXT_debug_marker in place of VK_EXT_debug_utils.\n"
     "    With `sandbox`, it enters that between the instance and the device.\n"
     "    With `group`, the device is made of the first two GPUs, or of the only one."},
    {"extensions", device_list_extensions, 0, "", "Only lists the instance's extensions."},
    {"instance", device_create_instance, 0, "", "Only makes an instance, and lists its GPUs."},
    {"use", device_use, 1, "NUMBER", "Makes another device the current one."},
    {"destroy", device_destroy, 0, "[tidy] [instance] [timed]",
     "Destroys the device, freeing nothing unless `tidy`. With `instance`, wrongly\n    destroys "
     "only that. With `timed`, replies with the call's nanoseconds."},
    {"describe", device_describe, 0, "", "Prints the GPU's name, heaps and extensions."},
    {"heap", device_heaps, 1, "INDEX",
     "Replies with its size by both calls, its budget and its usage, in MiB."},
    {"locate", device_locate, 1, "FUNCTION", "Replies with the library that a function lies in."},
    {0},
};
