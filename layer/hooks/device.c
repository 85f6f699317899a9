/* Devices: chooses the source, turns the reports on underneath the program, and ends it all. */
#include "layer/base/budget.h"
#include "layer/base/call.h"
#include "layer/base/chain.h"
#include "layer/base/gpu.h"
#include "layer/hooks/hooks.h"
#include "layer/hooks/messenger.h"
#include "layer/hooks/report.h"
#include "layer/hooks/simulation.h"
#include "layer/sender/sender.h"
#include "layer/table/journal.h"
#include "layer/table/table.h"
#include "proto/reasons.h"

#include <stdlib.h>

/* Both extensions have a feature structure of this shape. */
struct feature {
    VkStructureType sType;
    const void *pNext;
    VkBool32 enabled;
};

struct addition {
    struct feature feature;
    struct chain_copy copy;
};

/* The program's create info, with the layer's additions. */
struct plan {
    VkDeviceCreateInfo info;
    struct extension_list extensions;
    struct addition report, bindings;
    VkDeviceDeviceMemoryReportCreateInfoEXT callback;
    const char *reason; /* for the source */
    bool bindings_expected;
};

static bool feature_is_on(const VkDeviceCreateInfo *info, VkStructureType type)
{
    const struct feature *feature = chain_find(info->pNext, type);
    return feature && feature->enabled;
}

static bool plan_enable(struct plan *plan, struct addition *addition, const char *extension,
                        VkStructureType type)
{
    const struct feature *theirs = chain_find(plan->info.pNext, type);

    if (!theirs || !theirs->enabled) {
        if (theirs && !chain_drop(&plan->info.pNext, theirs, &addition->copy))
            return false;
        addition->feature = (struct feature){type, plan->info.pNext, VK_TRUE};
        plan->info.pNext = &addition->feature;
    }
    extensions_add(&plan->extensions, extension);
    plan->info.ppEnabledExtensionNames = plan->extensions.names;
    plan->info.enabledExtensionCount = plan->extensions.count;
    return true;
}

static const char reason_untried[] = REASON_UNTRIED;

/* Why the memory report is not to be used, or NULL. */
static const char *report_objection(const struct device *device, const struct gpu *gpu,
                                    const VkDeviceCreateInfo *info)
{
    const enum source_choice choice = device->instance->settings.source;

    if (choice == SOURCE_API)
        return "VKMEM_SOURCE is api";
    if (!gpu->offers[OFFER_REPORT])
        return "the driver does not offer VK_EXT_device_memory_report";
    if (choice == SOURCE_AUTO && gpu->verdict.report == FINDING_FAILED)
        return "this build of the driver was tried, and works best without its memory report";
    if (choice == SOURCE_AUTO && gpu->verdict.report == FINDING_UNTRIED && gpu->quirks->needs_trial)
        return reason_untried;
    if (chain_find(info->pNext, VK_STRUCTURE_TYPE_DEVICE_DEVICE_MEMORY_REPORT_CREATE_INFO_EXT) &&
        !feature_is_on(info, VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DEVICE_MEMORY_REPORT_FEATURES_EXT) &&
        !gpu->quirks->reports_unasked)
        return "the memory report would wake a callback that the program left switched off";
    return NULL;
}

static void plan_report(struct plan *plan, struct device *device, const struct gpu *gpu)
{
    plan->reason = report_objection(device, gpu, &plan->info);
    if (plan->reason)
        return;
    if (!plan_enable(plan, &plan->report, VK_EXT_DEVICE_MEMORY_REPORT_EXTENSION_NAME,
                     VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DEVICE_MEMORY_REPORT_FEATURES_EXT)) {
        plan->reason = "the program switched the memory report off";
        return;
    }
    plan->callback = (VkDeviceDeviceMemoryReportCreateInfoEXT){
        .sType = VK_STRUCTURE_TYPE_DEVICE_DEVICE_MEMORY_REPORT_CREATE_INFO_EXT,
        .pNext = plan->info.pNext,
        .pfnUserCallback = report_on_event,
        .pUserData = device,
    };
    plan->info.pNext = &plan->callback;
    plan->reason = gpu->verdict.report == FINDING_HELD
                       ? "this build of the driver was tried, and its memory report held"
                       : "the driver offers VK_EXT_device_memory_report";
    device->driver_source = true;
}

static void plan_make(struct plan *plan, struct device *device, const struct gpu *gpu,
                      const VkDeviceCreateInfo *info)
{
    const VkStructureType bindings =
        VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_ADDRESS_BINDING_REPORT_FEATURES_EXT;

    plan->info = *info;
    plan->bindings_expected = gpu->quirks->reports_unasked || feature_is_on(info, bindings);
    if (!extensions_copy(&plan->extensions, info->ppEnabledExtensionNames,
                         info->enabledExtensionCount)) {
        plan->reason = "the program enables too many extensions to add one";
        return;
    }
    plan_report(plan, device, gpu);
    device->addresses = gpu->offers[OFFER_BINDINGS] && !gpu->quirks->bindings_unsafe &&
                        messenger_start(device->instance) &&
                        plan_enable(plan, &plan->bindings,
                                    VK_EXT_DEVICE_ADDRESS_BINDING_REPORT_EXTENSION_NAME, bindings);
}

/* Before the driver is called: it reports some memory while it creates the device. */
static void device_begin(struct device *device, const struct gpu *gpu, const struct plan *plan)
{
    struct instance *instance = device->instance;

    device->binding_counter = plan->bindings_expected ? &instance->bindings_expected
                              : device->addresses     ? &instance->bindings_forced
                                                      : NULL;
    if (device->binding_counter)
        ++*device->binding_counter;

    Wire__DeviceInfo *description = gpu_describe(gpu, device, plan->reason);
    if (description && plan->reason == reason_untried)
        description->source_code = WIRE__SOURCE_CODE__SOURCE_CODE_UNTRIED;
    table_lock();
    struct record *record =
        description ? table_new(device, RECORD_DEVICE, VK_OBJECT_TYPE_DEVICE, 0) : NULL;
    if (record) {
        record->description = description;
        table_insert(record);
        device->record = record;
        device->counts_ranges = true;
    } else {
        journal_mark_incomplete();
        free(description);
    }
    table_unlock();
}

static void device_end(struct device *device)
{
    if (device->binding_counter)
        --*device->binding_counter;
    device->binding_counter = NULL;

    table_lock();
    table_end_device(device);
    table_unlock();
}

struct next_layer {
    const VkLayerDeviceLink *below;
    PFN_vkCreateDevice create;
};

static VkResult device_try(struct device *device, const struct next_layer *next,
                           VkPhysicalDevice physical, const VkDeviceCreateInfo *info,
                           const VkAllocationCallbacks *allocator, VkDevice *handle)
{
    struct call call CALL_GUARDED;

    /* Every layer below moves the link on, so each try sets it anew. */
    VkLayerDeviceCreateInfo *link =
        chain_find_link(info->pNext, VK_STRUCTURE_TYPE_LOADER_DEVICE_CREATE_INFO);
    link->u.pLayerInfo = next->below->pNext;

    call_enter(&call, device, CALL_OTHER);
    const VkResult result = next->create(physical, info, allocator, handle);
    call_leave(&call);
    if (result != VK_SUCCESS)
        device_end(device);
    return result;
}

/* Such a device may keep a copy of an allocation on each GPU, and only one is counted. */
static void device_check_group(const VkDeviceCreateInfo *info)
{
    const VkDeviceGroupDeviceCreateInfo *group =
        chain_find(info->pNext, VK_STRUCTURE_TYPE_DEVICE_GROUP_DEVICE_CREATE_INFO);

    if (group && group->physicalDeviceCount > 1) {
        debug("the device spans %u GPUs, so its figures are incomplete",
              group->physicalDeviceCount);
        table_lock();
        journal_mark_incomplete();
        table_unlock();
    }
}

static VkResult device_try_tracked(struct device *device, const struct next_layer *next,
                                   VkPhysicalDevice physical, const VkDeviceCreateInfo *info,
                                   const VkAllocationCallbacks *allocator, VkDevice *handle)
{
    struct gpu gpu;
    struct plan plan;

    gpu_examine(&gpu, device->instance, physical);
    device->quirks = gpu.quirks;
    device->memory = gpu.memory;
    device->id_space = gpu.ids_are_global ? gpu.driver_identity | 1 : (uintptr_t)device;
    plan_make(&plan, device, &gpu, info);

    /* The loader passes its own device down the chain in `*handle`. */
    VkDevice loaders_own = *handle;
    device_begin(device, &gpu, &plan);
    VkResult result = device_try(device, next, physical, &plan.info, allocator, handle);
    if (result != VK_SUCCESS && (device->driver_source || device->addresses)) {
        debug("vkCreateDevice failed with %d; trying again without additions", result);
        device->driver_source = device->addresses = false;
        plan.reason = "the device could not be created with the layer's additions";
        *handle = loaders_own;
        device_begin(device, &gpu, &plan);
        result = device_try(device, next, physical, info, allocator, handle);
    }
    if (result != VK_SUCCESS)
        return result;

    device_check_group(info);
    simulation_add_device(device);
    if (gpu.offers[OFFER_BUDGET] && device->instance->GetPhysicalDeviceMemoryProperties2)
        budget_start(device);
    debug("%s: source %s (%s); address map %s", gpu.name, device->driver_source ? "driver" : "api",
          plan.reason, device->addresses ? "on" : "off");
    return result;
}

static void device_load(struct device *device)
{
#define X(name) device->name = (PFN_vk##name)device->next_proc_addr(device->handle, "vk" #name);
    DEVICE_FUNCTIONS(X)
#define Y(name, type) X(Create##name) X(Destroy##name)
    PLAIN_OBJECTS(Y)
#undef Y
#undef X
#define X(name) device->name = (unfollowed_bind)device->next_proc_addr(device->handle, "vk" #name);
    UNFOLLOWED_BINDS(X)
#undef X
    if (!device->SetDebugUtilsObjectNameEXT)
        device->SetDebugUtilsObjectNameEXT =
            (PFN_vkSetDebugUtilsObjectNameEXT)device->instance->next_proc_addr(
                device->instance->handle, "vkSetDebugUtilsObjectNameEXT");
}

VKAPI_ATTR VkResult VKAPI_CALL device_create(VkPhysicalDevice physical,
                                             const VkDeviceCreateInfo *info,
                                             const VkAllocationCallbacks *allocator,
                                             VkDevice *handle)
{
    struct instance *instance = instance_of(physical);
    const VkLayerDeviceCreateInfo *link =
        chain_find_link(info->pNext, VK_STRUCTURE_TYPE_LOADER_DEVICE_CREATE_INFO);
    if (!instance || !link)
        return VK_ERROR_INITIALIZATION_FAILED;
    const VkLayerDeviceLink *below = link->u.pLayerInfo;
    const struct next_layer next = {
        .below = below,
        .create = (PFN_vkCreateDevice)below->pfnNextGetInstanceProcAddr(instance->handle,
                                                                        "vkCreateDevice"),
    };

    struct device *device = dispatch_claim_device();
    if (!device)
        return VK_ERROR_OUT_OF_HOST_MEMORY;
    device->instance = instance;
    device->physical = physical;
    device->next_proc_addr = below->pfnNextGetDeviceProcAddr;

    const VkResult result = (instance->settings.active ? device_try_tracked : device_try)(
        device, &next, physical, info, allocator, handle);
    if (result != VK_SUCCESS) {
        dispatch_release(&device->slot);
        return result;
    }

    device->handle = *handle;
    device_load(device);
    dispatch_publish(dispatch_devices, &device->slot, *handle);
    device->keeps_sender = instance->settings.active;
    if (device->keeps_sender)
        sender_add_device(instance);
    return result;
}

/* Before the driver is called: it may free what the program did not. */
static void device_mark_leaks(const struct device *device)
{
    table_lock();
    table_mark_leaks(device);
    table_unlock();
    if (device->keeps_sender)
        sender_flush();
}

static void device_finish(struct device *device)
{
    budget_stop(device);
    simulation_remove_device(device);
    device_end(device);
    if (device->keeps_sender)
        sender_remove_device();
    device->keeps_sender = false;
}

static VKAPI_ATTR void VKAPI_CALL device_destroy(VkDevice handle,
                                                 const VkAllocationCallbacks *allocator)
{
    if (!handle)
        return;
    struct device *device = device_of(handle);
    struct call call CALL_GUARDED;

    device_mark_leaks(device);
    call_enter(&call, device, CALL_OTHER);
    device->DestroyDevice(handle, allocator);
    call_leave(&call);
    device_finish(device);
    dispatch_release(&device->slot);
}

void devices_abandon(const struct instance *instance)
{
    for (struct slot *slot = dispatch_devices; slot; slot = slot->next) {
        struct device *device = (struct device *)slot;

        table_lock();
        const bool left_behind = slot->key && device->instance == instance;
        table_unlock();
        if (left_behind) {
            device_mark_leaks(device);
            device_finish(device);
        }
    }
}

const struct hook device_hooks[] = {
    HOOK(DestroyDevice, device_destroy, HOOK_ALWAYS),
    {0},
};
