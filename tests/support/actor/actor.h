/*
 * The actor: a Vulkan program that does as it is told, one command a line, for tests and the demo.
 * It knows nothing of vkmem. Each file ends with a table of its commands.
 */
#pragma once

#include "common/list.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <vulkan/vulkan.h>

#define MAX_WORDS 16
#define MAX_CALLBACKS 4

struct call {
    char *words[MAX_WORDS + 1]; /* after the command's name; NULL after the last */
    const char *line;           /* the same, as they were typed */
    char reply[512];
};

/* Those that find a mistake in the command end the program with status 2. */
_Noreturn void die(const char *format, ...) __attribute__((format(printf, 1, 2)));
void call_reply(struct call *call, const char *format, ...) __attribute__((format(printf, 2, 3)));
uint64_t call_number(const struct call *call, unsigned index);
bool call_flag(const struct call *call, const char *name);
uint64_t call_option(const struct call *call, const char *name, uint64_t otherwise);

/* Zeroed memory, or death. */
void *allocate(size_t size);

struct device {
    struct list link;
    unsigned number;
    VkInstance instance;
    VkDebugUtilsMessengerEXT messenger;
    VkPhysicalDevice gpu;
    VkDevice handle;
    VkPhysicalDeviceMemoryProperties memory;
    bool has_addresses;
};

/* The device that commands act on. If there is none, it makes one. */
struct device *device_current(void);
void device_destroy_all(void);

#define DEVICE_FUNCTION(device, name) ((PFN_##name)vkGetDeviceProcAddr((device)->handle, #name))
#define INSTANCE_FUNCTION(device, name)                                                            \
    ((PFN_##name)vkGetInstanceProcAddr((device)->instance, #name))

struct object {
    struct list link;
    char label[32];
    struct device *device;
    VkObjectType type;
    union {
        uint64_t handle;
        VkDeviceMemory memory;
        VkBuffer buffer;
        VkImage image;
        VkPipeline pipeline;
        VkCommandPool command_pool;
        VkDescriptorPool descriptor_pool;
        VkQueryPool query_pool;
        VkSwapchainKHR swapchain;
    };
    uint64_t size;
    uint32_t memory_type;
    void *host_memory;
    VkSurfaceKHR surface;
};

/* Lists a copy of `object` under the call's first word, and replies with its handle. */
void object_add(struct call *call, const struct object *object);

/* The latest with this label. */
struct object *object_find(const char *label);

/* Forgets all objects of a device, destroying them first if `destroy`. */
void object_drop_all(const struct device *device, bool destroy);

void process_enter_sandbox(void);

/* The program's own callbacks, which print a line starting with "event" for each call. */
void witness_memory(const VkDeviceMemoryReportCallbackDataEXT *data, void *number);
VkBool32 witness_message(VkDebugUtilsMessageSeverityFlagBitsEXT severity,
                         VkDebugUtilsMessageTypeFlagsEXT types,
                         const VkDebugUtilsMessengerCallbackDataEXT *data, void *unused);

struct command {
    const char *name; /* NULL ends a table */
    VkResult (*run)(struct call *call);
    unsigned required; /* words after the name */
    const char *arguments;
    const char *help;
};

extern const struct command device_commands[], memory_commands[], resource_commands[],
    object_commands[], process_commands[], unwind_commands[];
