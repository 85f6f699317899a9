/*
 * The layer's state for each instance and device, and the next layer's functions.
 *
 * Lookups take no lock, so they work from any thread and after a fork. For that, a slot is never
 * unmapped: it is released, and claimed again later.
 */
#pragma once

#include "common/map.h"
#include "layer/base/quirks.h"
#include "layer/base/settings.h"

#include <stdatomic.h>
#include <vulkan/vulkan.h>

#include <vulkan/vk_layer.h>

enum {
    NAME_SIZE = 256,
    FILTERS_MAX = 32,
};

/* Each binds memory to objects that the layer does not follow. Some are newer than our headers. */
#define UNFOLLOWED_BINDS(X)                                                                        \
    X(BindAccelerationStructureMemoryNV)                                                           \
    X(BindTensorMemoryARM)                                                                         \
    X(BindDataGraphPipelineSessionMemoryARM)

typedef VkResult(VKAPI_PTR *unfollowed_bind)(VkDevice device, uint32_t count, const void *infos);

/* Device functions that the layer calls. Any but the core ones may be NULL. */
#define DEVICE_FUNCTIONS(X)                                                                        \
    X(AllocateMemory)                                                                              \
    X(FreeMemory)                                                                                  \
    X(GetMemoryFdKHR)                                                                              \
    X(DestroyDevice)                                                                               \
    X(BeginCommandBuffer)                                                                          \
    X(BindBufferMemory)                                                                            \
    X(BindBufferMemory2)                                                                           \
    X(BindBufferMemory2KHR)                                                                        \
    X(BindImageMemory)                                                                             \
    X(BindImageMemory2)                                                                            \
    X(BindImageMemory2KHR)                                                                         \
    X(QueueBindSparse)                                                                             \
    X(CreateBuffer)                                                                                \
    X(DestroyBuffer)                                                                               \
    X(CreateImage)                                                                                 \
    X(DestroyImage)                                                                                \
    X(GetImageMemoryRequirements)                                                                  \
    X(GetImageMemoryRequirements2)                                                                 \
    X(GetImageMemoryRequirements2KHR)                                                              \
    X(GetImageSparseMemoryRequirements)                                                            \
    X(DebugMarkerSetObjectNameEXT)                                                                 \
    X(GetBufferMemoryRequirements)                                                                 \
    X(SetDebugUtilsObjectNameEXT)                                                                  \
    X(BindVideoSessionMemoryKHR)                                                                   \
    X(DestroyVideoSessionKHR)                                                                      \
    X(CreateSwapchainKHR)                                                                          \
    X(CreateSharedSwapchainsKHR)                                                                   \
    X(DestroySwapchainKHR)                                                                         \
    X(GetSwapchainImagesKHR)                                                                       \
    X(CreateGraphicsPipelines)                                                                     \
    X(CreateComputePipelines)                                                                      \
    X(DestroyPipeline)

/* Objects that may own memory, and whose vkCreate and vkDestroy have one shape. */
#define PLAIN_OBJECTS(X)                                                                           \
    X(QueryPool, QUERY_POOL)                                                                       \
    X(DescriptorPool, DESCRIPTOR_POOL)                                                             \
    X(CommandPool, COMMAND_POOL)                                                                   \
    X(Event, EVENT)

/* Handles are pointers on 64-bit targets; on others, all but the dispatchable ones are integers. */
#define HANDLE_BITS(handle) ((uint64_t)(handle))

struct slot {
    struct slot *next;
    _Atomic(const void *) key; /* the loader's dispatch table; NULL until published */
    atomic_bool claimed;
    uint32_t number;
};

/* Stands between the driver and a messenger of the program's that subscribes to bindings. */
struct filter {
    atomic_bool claimed;
    _Atomic uint64_t messenger;
    const struct instance *instance;
    PFN_vkDebugUtilsMessengerCallbackEXT callback;
    void *user_data;
};

struct instance {
    struct slot slot;
    VkInstance handle;
    PFN_vkGetInstanceProcAddr next_proc_addr;
    PFN_vkDestroyInstance DestroyInstance;
    PFN_vkEnumerateDeviceExtensionProperties EnumerateDeviceExtensionProperties;
    PFN_vkGetPhysicalDeviceProperties GetPhysicalDeviceProperties;
    PFN_vkGetPhysicalDeviceProperties2 GetPhysicalDeviceProperties2; /* NULL if not enabled */
    PFN_vkGetPhysicalDeviceMemoryProperties GetPhysicalDeviceMemoryProperties;
    PFN_vkGetPhysicalDeviceMemoryProperties2 GetPhysicalDeviceMemoryProperties2; /* likewise */
    PFN_vkCreateDebugUtilsMessengerEXT CreateDebugUtilsMessengerEXT;
    PFN_vkDestroyDebugUtilsMessengerEXT DestroyDebugUtilsMessengerEXT;

    struct settings settings;
    bool names; /* the program enabled VK_EXT_debug_utils */
    char application[NAME_SIZE];
    char engine[NAME_SIZE];

    /* See messenger.c. */
    PFN_vkCreateDebugUtilsMessengerEXT create_own_messenger;
    PFN_vkDestroyDebugUtilsMessengerEXT destroy_own_messenger;
    atomic_bool messenger_wanted;
    VkDebugUtilsMessengerEXT messenger;
    struct filter filters[FILTERS_MAX]; /* not from malloc, which may fail */
    atomic_uint bindings_expected;      /* devices that would report bindings without the layer */
    atomic_uint bindings_forced;        /* devices that report them because of it */
};

struct device {
    struct slot slot;
    struct instance *instance;
    VkDevice handle;
    PFN_vkGetDeviceProcAddr next_proc_addr;
#define X(name) PFN_vk##name name;
    DEVICE_FUNCTIONS(X)
#undef X
#define X(name, type)                                                                              \
    PFN_vkCreate##name Create##name;                                                               \
    PFN_vkDestroy##name Destroy##name;
    PLAIN_OBJECTS(X)
#undef X
#define X(name) unfollowed_bind name;
    UNFOLLOWED_BINDS(X)
#undef X

    const struct quirks *quirks;
    VkPhysicalDevice physical;
    VkPhysicalDeviceMemoryProperties memory;
    _Atomic uint64_t heap_budgets[VK_MAX_MEMORY_HEAPS]; /* as last seen; 0: unknown */
    atomic_bool budgets_changed;
    uint64_t id_space; /* devices with the same value give the same ids to the same memory */
    bool driver_source;
    bool addresses;
    bool keeps_sender;
    atomic_uint *binding_counter; /* the instance's counter that includes this device, or NULL */

    /* Under the table's lock: */
    struct record *record;    /* NULL: nothing on this device is counted */
    bool counts_ranges;       /* internal memory is taken from bound ranges, not from the report */
    bool named;               /* the program has named something */
    bool has_reservations;    /* a resource has had addresses from its creation on */
    struct record *lingering; /* see binding.c */
    uint64_t heap_bytes[VK_MAX_MEMORY_HEAPS];
    uint64_t heap_high[VK_MAX_MEMORY_HEAPS];
    struct simulated_device {
        uint64_t gpu; /* 0: nothing is simulated on it */
        uint64_t heap_bytes[VK_MAX_MEMORY_HEAPS];
        struct map allocations;
    } simulated; /* see hooks/simulation.c */

    /* Where its records lie. They outlive it until they are sent, so this stays with the slot. */
    struct record_supply *supply;
};

/* The heads of two lists that only grow. */
extern _Atomic(struct slot *) dispatch_instances, dispatch_devices;

/* A zeroed slot that lookups do not yet find, or NULL. */
struct instance *dispatch_claim_instance(void);
struct device *dispatch_claim_device(void);

/* Releases any slot of `list` that has the same key: the loader has freed that one's table. */
void dispatch_publish(struct slot *list, struct slot *slot, const void *handle);
void dispatch_release(struct slot *slot);

static inline struct slot *dispatch_find(struct slot *slot, const void *handle)
{
    const void *key = *(const void *const *)handle;
    while (slot && atomic_load_explicit(&slot->key, memory_order_acquire) != key)
        slot = slot->next;
    return slot;
}

/* For a VkInstance or a VkPhysicalDevice. */
static inline struct instance *instance_of(const void *handle)
{
    return (struct instance *)dispatch_find(dispatch_instances, handle);
}

/* For a VkDevice or a VkCommandBuffer. */
static inline struct device *device_of(const void *handle)
{
    return (struct device *)dispatch_find(dispatch_devices, handle);
}
