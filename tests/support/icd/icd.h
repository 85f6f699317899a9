/*
 * The test driver: a Vulkan driver with no GPU and no memory behind it, which follows
 * VK_EXT_device_memory_report and VK_EXT_device_address_binding_report to the letter and takes
 * every liberty that they leave. It knows just the commands that the actor uses.
 *
 * - Heap 0 is device-local with 8 GiB, and heap 1 has 4 GiB. An allocation fails if its own device
 *   would then hold more than that. Sizes are not rounded. Heap 2 has no memory types.
 *   Memory type 3 is lazily allocated.
 * - Private ids start from 1 on every device, and so do handles. Addresses are alike on every
 *   device too, and sign-extended. Fields that are undefined hold rubbish.
 * - An exported descriptor is an eventfd that carries the id, so its inode identifies nothing.
 * - Bindings are reported only if the feature is enabled.
 * - A pipeline or pool takes ICD_INTERNAL_SIZE of heap 2, which a background thread reports.
 *   It shows in the address-binding report as well.
 * - A swapchain has four images, which are not reported. One wider than 16,384 runs out of memory.
 *
 * Variables:
 *   TEST_ICD_GPUS=N             There are N GPUs, up to eight.
 *   TEST_ICD_NAME=TEXT          Their name.
 *   TEST_ICD_PCI=BUS            The first is at 0000:BUS:00.0 (give BUS in decimal), and the others
 *                               are on the buses after it. Otherwise they have no PCI address.
 *   TEST_ICD_DRM=N              The first has the DRM nodes 226:N and 226:128+N, and so on.
 *   TEST_ICD_UUID=N             Every deviceUUID ends in N, and not in its GPU's index.
 *   TEST_ICD_DRIVER_ID=N        The driverID, which is otherwise 0.
 *   TEST_ICD_DRIVER_INFO=TEXT   The driverInfo.
 *   TEST_ICD_DEVICE_HEAP=SIZE   The size of the device-local heap that has memory types.
 *   TEST_ICD_HOST_HEAP=SIZE     The size of the other.
 *   TEST_ICD_HOST_FIRST=1       Those two change places. Memory type 0 is still device-local.
 *   TEST_ICD_BUDGET=SIZE|PATH   It offers VK_EXT_memory_budget, with this budget for that
 *                               device-local heap; each other heap's is its size. A file is read
 *                               at every query, and PATH.log gets the asking thread's name.
 *   TEST_ICD_ASYNC=1            All memory reports come from the background thread, a little
 *                               after the call has returned.
 *   TEST_ICD_INTERNAL=SIZE      Each device takes SIZE for itself, before vkCreateDevice returns.
 *   TEST_ICD_PHANTOM=SIZE       An allocation of exactly SIZE is reported, then freed and refused,
 *                               so that its handle never comes to exist.
 *   TEST_ICD_FALLBACK=1         Each allocation is first reported as failed, and then made.
 *   TEST_ICD_AUXILIARY=1        An image has a range of its own from its creation on, besides the
 *                               one that it is bound to.
 *   TEST_ICD_FIRST_SHARED_ID=N  Ids of exportable memory count up from N, and are not random.
 *   TEST_ICD_HIDE=NAMES         These extensions are not offered.
 *   TEST_ICD_REFUSE=NAMES       These are offered, but creation fails if one is enabled.
 */
#pragma once

#include "common/list.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#define VK_NO_PROTOTYPES
#include <vulkan/vk_icd.h>

#define ICD_INTERNAL_SIZE (256 * 1024)
#define ICD_INTERNAL_HEAP 2
#define ICD_HEAPS 3
#define ICD_MAX_GPUS 8
#define ICD_MAX_CALLBACKS 8

struct gpu {
    VK_LOADER_DATA loader;
    struct instance *instance;
    unsigned index;
};

struct instance {
    VK_LOADER_DATA loader;
    struct gpu gpus[ICD_MAX_GPUS];
    pthread_mutex_t lock; /* for messengers */
    struct list messengers;
};

struct reporter {
    VkDeviceDeviceMemoryReportCreateInfoEXT callbacks[ICD_MAX_CALLBACKS];
    unsigned callback_count;
    bool async;
    pthread_t thread;
    pthread_mutex_t lock; /* for the rest */
    pthread_cond_t changed;
    struct list queue;
    bool stopping;
};

struct object {
    struct list link;
    VkObjectType type;
    uint64_t handle;
    uint64_t id; /* 0: it has no memory of its own */
    uint64_t size;
    uint64_t address; /* 0: not bound */
    uint64_t auxiliary_address;
    uint32_t heap;
    bool imported;
};

struct device {
    VK_LOADER_DATA loader;
    struct instance *instance;
    struct reporter reporter;
    bool reports_bindings;
    uint64_t phantom_size;
    bool falls_back, has_auxiliaries;
    struct object *own_memory;
    VK_LOADER_DATA command_buffer;
    pthread_mutex_t lock; /* for the rest */
    struct list objects;
    uint64_t used[ICD_HEAPS];
    uint64_t last_handle, last_id, next_shared_id, next_address;
};

struct function {
    const char *name;
    PFN_vkVoidFunction address;
};

/* The conditional has the compiler check the function's type. */
/* clang-format off */
#define FUNCTION(name, function) {#name, (PFN_vkVoidFunction)(true ? (function) : (PFN_##name)NULL)}
/* clang-format on */

/* Each ends with an empty entry. */
extern const struct function instance_functions[], gpu_functions[], device_functions[],
    object_functions[], rare_functions[];

/* Set from the variables when the driver is loaded. */
extern VkPhysicalDeviceMemoryProperties gpu_memory;

/* The number in a variable, or 0. */
uint64_t setting(const char *name);

/* The first structure of that type in a pNext chain, or NULL. */
void *chain_find(const void *chain, VkStructureType type);

/* `offered` ends with NULL. Both heed the variables. */
VkResult extensions_list(const char *const *offered, uint32_t *count, VkExtensionProperties *list);
VkResult extensions_check(const char *const *offered, uint32_t count, const char *const *names);

void instance_report_binding(struct instance *instance, const struct object *object,
                             VkDeviceAddressBindingTypeEXT type, bool handle_exists);

bool reporter_start(struct reporter *reporter, const void *chain);
void reporter_stop(struct reporter *reporter);
void reporter_tell(struct reporter *reporter, VkDeviceMemoryReportEventTypeEXT type,
                   const struct object *object);

/* An object that takes `size` of the internal heap, or NULL. */
struct object *object_new_internal(struct device *device, VkObjectType type, uint64_t size);

/* Reports its end, and frees it. Takes NULL. */
void object_release(struct device *device, struct object *object);
