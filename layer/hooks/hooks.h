/* The Vulkan functions that the layer intercepts. Each file in this folder lists its own. */
#pragma once

#include "layer/base/dispatch.h"

/* Why a function is intercepted. The first hook with a reason that holds is used, if any. */
enum hook_need {
    HOOK_ALWAYS = 1 << 0,
    HOOK_IF_ACTIVE = 1 << 1,
    HOOK_IF_ADDRESSES = 1 << 2,
    HOOK_IF_NAMES = 1 << 3,
    HOOK_IF_RESOURCES = 1 << 4,
    HOOK_IF_SIMULATING = 1 << 5,
};

struct hook {
    const char *name; /* NULL ends a list */
    PFN_vkVoidFunction function;
    uint32_t needs;
};

/* For the hooks that programs call by the thousand: all that they call is inlined. */
#define HOOK_HOT __attribute__((flatten))

/* The _Generic makes it an error for a hook to differ from Vulkan's prototype. */
// clang-format off
#define HOOK(name, function, need) \
    {"vk" #name, (PFN_vkVoidFunction)_Generic(&(function), PFN_vk##name: (function)), need}
// clang-format on

extern const struct hook instance_hooks[], messenger_hooks[], simulation_instance_hooks[];
extern const struct hook bind_hooks[], device_hooks[], memory_hooks[], object_hooks[],
    resource_hooks[], session_hooks[], simulation_hooks[], sparse_hooks[], swapchain_hooks[];

VKAPI_ATTR VkResult VKAPI_CALL instance_create(const VkInstanceCreateInfo *info,
                                               const VkAllocationCallbacks *allocator,
                                               VkInstance *handle);
VKAPI_ATTR VkResult VKAPI_CALL device_create(VkPhysicalDevice physical,
                                             const VkDeviceCreateInfo *info,
                                             const VkAllocationCallbacks *allocator,
                                             VkDevice *handle);

VKAPI_ATTR VkResult VKAPI_CALL memory_allocate(VkDevice handle, const VkMemoryAllocateInfo *info,
                                               const VkAllocationCallbacks *allocator,
                                               VkDeviceMemory *memory);
VKAPI_ATTR void VKAPI_CALL memory_free(VkDevice handle, VkDeviceMemory memory,
                                       const VkAllocationCallbacks *allocator);

/*
 * Stops counting the devices that a program has wrongly left on an instance that it destroys. They
 * keep their slots, in case it goes on to use them, until a new device has the same key.
 */
void devices_abandon(const struct instance *instance);
