/* What the loader calls, and the layer's beginning and end in a process. */
#include "layer/base/fork.h"
#include "layer/base/stack.h"
#include "layer/hooks/hooks.h"
#include "layer/hooks/simulation.h"
#include "layer/sender/sender.h"
#include "layer/table/table.h"

#include <pthread.h>
#include <string.h>

enum {
    LOADER_INTERFACE_VERSION = 2
};

static const struct hook *const instance_level[] = {instance_hooks, messenger_hooks,
                                                    simulation_instance_hooks, NULL};
static const struct hook *const device_level[] = {
    simulation_hooks, /* before memory_hooks, which they wrap */
    bind_hooks,       device_hooks, memory_hooks,    object_hooks, resource_hooks,
    session_hooks,    sparse_hooks, swapchain_hooks, NULL,
};

/* The hook for `name` if there is one, it is needed, and there is a `next` for it to call. */
static PFN_vkVoidFunction hook_choose(const struct hook *const *lists, const char *name,
                                      PFN_vkVoidFunction next, const struct instance *instance,
                                      bool addresses, bool markers)
{
    const struct settings *settings = &instance->settings;
    const uint32_t needs = HOOK_ALWAYS | (settings->active ? HOOK_IF_ACTIVE : 0) |
                           (addresses ? HOOK_IF_ADDRESSES : 0) |
                           (instance->names || (markers && settings->active) ? HOOK_IF_NAMES : 0) |
                           (settings->resources ? HOOK_IF_RESOURCES : 0) |
                           (settings->vram || settings->fail_allocation ? HOOK_IF_SIMULATING : 0);

    for (; next && *lists; lists++)
        for (const struct hook *hook = *lists; hook->name; hook++)
            if (hook->name[2] == name[2] && (needs & hook->needs) && strcmp(hook->name, name) == 0)
                return hook->function;
    return next;
}

static VKAPI_ATTR PFN_vkVoidFunction VKAPI_CALL get_device_proc_addr(VkDevice handle,
                                                                     const char *name)
{
    if (strcmp(name, "vkGetDeviceProcAddr") == 0)
        return (PFN_vkVoidFunction)get_device_proc_addr;

    const struct device *device = handle ? device_of(handle) : NULL;
    if (!device)
        return NULL;
    return hook_choose(device_level, name, device->next_proc_addr(handle, name), device->instance,
                       device->addresses, device->DebugMarkerSetObjectNameEXT);
}

static VKAPI_ATTR PFN_vkVoidFunction VKAPI_CALL get_instance_proc_addr(VkInstance handle,
                                                                       const char *name)
{
    if (strcmp(name, "vkGetInstanceProcAddr") == 0)
        return (PFN_vkVoidFunction)get_instance_proc_addr;
    if (strcmp(name, "vkGetDeviceProcAddr") == 0)
        return (PFN_vkVoidFunction)get_device_proc_addr;
    if (strcmp(name, "vkCreateInstance") == 0)
        return (PFN_vkVoidFunction)instance_create;
    if (strcmp(name, "vkCreateDevice") == 0)
        return (PFN_vkVoidFunction)device_create;

    const struct instance *instance = handle ? instance_of(handle) : NULL;
    if (!instance)
        return NULL;
    /* Of the device's functions, loaders look up this one here: its extension is the instance's. */
    const bool of_device = strcmp(name, "vkSetDebugUtilsObjectNameEXT") == 0;
    return hook_choose(of_device ? device_level : instance_level, name,
                       instance->next_proc_addr(handle, name), instance,
                       instance->settings.addresses, false);
}

__attribute__((visibility("default"))) VKAPI_ATTR VkResult VKAPI_CALL
vkNegotiateLoaderLayerInterfaceVersion(VkNegotiateLayerInterface *pVersionStruct)
{
    if (pVersionStruct->loaderLayerInterfaceVersion < LOADER_INTERFACE_VERSION)
        return VK_ERROR_INITIALIZATION_FAILED;
    pVersionStruct->loaderLayerInterfaceVersion = LOADER_INTERFACE_VERSION;
    pVersionStruct->pfnGetInstanceProcAddr = get_instance_proc_addr;
    pVersionStruct->pfnGetDeviceProcAddr = get_device_proc_addr;
    pVersionStruct->pfnGetPhysicalDeviceProcAddr = NULL;
    return VK_SUCCESS;
}

/*
 * The parent's memory stays the parent's. Another thread may have been anywhere in the layer, so
 * the child starts afresh, without reading the old state.
 */
static void layer_restart_in_child(void)
{
    fork_guard_in_child();
    for (struct slot *slot = dispatch_devices; slot; slot = slot->next) {
        struct device *device = (struct device *)slot;
        device->record = device->lingering = NULL;
        device->keeps_sender = false;
        device->simulated.gpu = 0;
        device->supply = NULL;
    }
    simulation_init();
    stack_init();
    table_init();
    sender_init();
}

__attribute__((constructor)) static void layer_load(void)
{
    stack_init();
    table_init();
    sender_init();
    pthread_atfork(fork_guard_before_fork, fork_guard_in_parent, layer_restart_in_child);
}

/* Tears nothing down: other threads and later destructors may still use their devices. */
__attribute__((destructor)) static void layer_exit(void)
{
    sender_flush_at_exit();
}
