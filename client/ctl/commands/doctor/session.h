/* The Vulkan that doctor's workers share: an instance, one GPU, a device and its memory. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define VK_NO_PROTOTYPES
#include <vulkan/vulkan_core.h>

enum {
    SESSION_TEXT_SIZE = 256
};

/* A GPU and its driver. The texts are clean. */
struct gpu_facts {
    char name[SESSION_TEXT_SIZE];
    char driver[SESSION_TEXT_SIZE];
    uint64_t verdict_key;
    bool offers_report;
};

struct session {
    PFN_vkGetInstanceProcAddr lookup;
    VkInstance instance;
    uint32_t gpu_count;
    VkPhysicalDevice gpu;
    struct gpu_facts facts;
    VkPhysicalDeviceMemoryProperties memory;
    VkExternalMemoryHandleTypeFlags handle_types; /* those that its extensions offer */
    bool has_1_1, offers_coherent;
    VkDevice device;
};

#define VK(session, function) ((PFN_##function)(session)->lookup((session)->instance, #function))

/* The steps of starting, in their order. Nothing is undone on failure: the process then ends. */
VkResult session_load(struct session *session);
VkResult session_create_instance(struct session *session);
VkResult session_choose_gpu(struct session *session, uint32_t index);

/* It may use every memory type and handle type. With a `callback`, the memory report is on. */
VkResult session_create_device(struct session *session,
                               PFN_vkDeviceMemoryReportCallbackEXT callback);

/* All four. */
VkResult session_start(struct session *session, uint32_t gpu,
                       PFN_vkDeviceMemoryReportCallbackEXT callback);

/* Memory to ask for. */
struct memory_request {
    uint64_t size;
    uint32_t type;
    VkExternalMemoryHandleTypeFlagBits handle_type; /* 0: plain */
    const VkAllocationCallbacks *allocator;
};

/* With a handle type, it is exportable. */
VkResult session_allocate(const struct session *session, const struct memory_request *request,
                          VkDeviceMemory *memory);
VkResult session_export(const struct session *session, const struct memory_request *request,
                        VkDeviceMemory memory, int *fd);

/* Takes `fd`, whatever the result. */
VkResult session_import(const struct session *session, const struct memory_request *request, int fd,
                        VkDeviceMemory *memory);
VkResult session_import_host(const struct session *session, const struct memory_request *request,
                             void *pointer, VkDeviceMemory *memory);
