/*
 * Allocation, import, export and free. Under the `api` source these hooks decide what is counted;
 * under `driver` the report does, and they add what it leaves unsaid.
 */
#include "layer/base/call.h"
#include "layer/hooks/binding.h"
#include "layer/hooks/hooks.h"
#include "layer/hooks/object.h"
#include "layer/hooks/report.h"
#include "layer/sender/sender.h"
#include "layer/table/journal.h"
#include "layer/table/table.h"

struct origin {
    bool imported;
    bool shareable;
    struct file_identity file;
};

/* Before the driver is called: a successful import consumes the descriptor. */
static struct origin memory_origin(const VkMemoryAllocateInfo *info)
{
    struct origin origin = {0};
    bool host = false;

    for (const VkBaseInStructure *item = info->pNext; item; item = item->pNext) {
        if (item->sType == VK_STRUCTURE_TYPE_EXPORT_MEMORY_ALLOCATE_INFO) {
            origin.shareable |= ((const VkExportMemoryAllocateInfo *)item)->handleTypes != 0;
        } else if (item->sType == VK_STRUCTURE_TYPE_IMPORT_MEMORY_HOST_POINTER_INFO_EXT) {
            host = ((const VkImportMemoryHostPointerInfoEXT *)item)->handleType != 0;
        } else if (item->sType == VK_STRUCTURE_TYPE_IMPORT_MEMORY_FD_INFO_KHR) {
            const VkImportMemoryFdInfoKHR *import = (const VkImportMemoryFdInfoKHR *)item;
            if (import->handleType)
                origin = (struct origin){true, true, share_identify(import->fd)};
        }
    }
    return host ? (struct origin){.imported = true} : origin;
}

/* The record to fill: a new one, or one that a report from another thread made meanwhile. */
static struct record *memory_obtain(struct device *device, const struct allocate_call *call,
                                    uint64_t handle)
{
    struct record *early =
        device->driver_source && !call->reported
            ? table_find(device, RECORD_MEMORY, VK_OBJECT_TYPE_DEVICE_MEMORY, handle)
            : NULL;
    if (!early)
        return table_new(device, RECORD_MEMORY, VK_OBJECT_TYPE_DEVICE_MEMORY, handle);
    table_withdraw(early);
    record_clear(early, WIRE__FLAG__FLAG_INTERNAL);
    return early;
}

static VkMemoryPropertyFlags memory_properties(const struct device *device, uint32_t type)
{
    return type < device->memory.memoryTypeCount ? device->memory.memoryTypes[type].propertyFlags
                                                 : 0;
}

static void memory_record(struct allocate_call *call, const struct origin *origin,
                          const VkMemoryAllocateInfo *info, uint64_t handle, uint16_t stack)
{
    struct device *device = call->call.device;
    const VkMemoryPropertyFlags properties = memory_properties(device, info->memoryTypeIndex);

    if (device->addresses && !call->range.extent)
        call->range = binding_take_early(device, handle);
    struct record *record = memory_obtain(device, call, handle);
    if (!record)
        return;

    record->heap = call->heap;
    record->host_visible = properties & VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT;
    record->stack = stack;
    record_set(record, RECORD_BY_HANDLE | RECORD_HELD);
    /* The driver may never put anything behind it. */
    if (properties & VK_MEMORY_PROPERTY_LAZILY_ALLOCATED_BIT)
        record_set(record, WIRE__FLAG__FLAG_ESTIMATED);
    if (call->reported) {
        record->key = call->id;
        record->size = call->size;
        record_set(record, RECORD_BY_KEY | WIRE__FLAG__FLAG_COUNTED);
    } else if (!device->driver_source) {
        record->size = info->allocationSize;
        record_set(record, WIRE__FLAG__FLAG_COUNTED);
    }
    if (call->range.extent) {
        binding_map(record, &call->range);
        if (device->lingering)
            binding_displace(record);
    }
    if (origin->imported)
        record_set(record, WIRE__FLAG__FLAG_IMPORTED);
    if (origin->shareable) {
        table_share(record, origin->file);
    } else if (record->share) {
        /* The report could not tell that this import is of host memory. */
        share_free(record->share);
        record->share = NULL;
    }
    journal.totals.allocations++;
    table_insert(record);
}

static void memory_commit(void)
{
    if (sender_is_held_back)
        sender_catch_up();
    else
        sender_commit();
}

HOOK_HOT VKAPI_ATTR VkResult VKAPI_CALL memory_allocate(VkDevice handle,
                                                        const VkMemoryAllocateInfo *info,
                                                        const VkAllocationCallbacks *allocator,
                                                        VkDeviceMemory *memory)
{
    struct device *device = device_of(handle);
    const struct origin origin = memory_origin(info);
    struct allocate_call call CALL_GUARDED = {
        .heap = device_heap_of_type(device, info->memoryTypeIndex)};

    call_enter(&call.call, device, CALL_ALLOCATE);
    const VkResult result = device->AllocateMemory(handle, info, allocator, memory);
    call_leave(&call.call);

    if (result == VK_SUCCESS && *memory) {
        const uint16_t stack = call_stack(device->instance);

        table_lock();
        memory_record(&call, &origin, info, HANDLE_BITS(*memory), stack);
        table_unlock();
        memory_commit();
    } else if (call.reported) {
        report_drop_noted(&call);
    }
    /* An import takes no new memory, whatever the driver calls its refusal. */
    if (result != VK_SUCCESS && (result_is_out_of_memory(result) || call.failure_reported) &&
        !origin.imported)
        report_failed_allocation(device, (struct failure){.size = info->allocationSize,
                                                          .type = VK_OBJECT_TYPE_DEVICE_MEMORY,
                                                          .heap = call.heap});
    return result;
}

HOOK_HOT VKAPI_ATTR void VKAPI_CALL memory_free(VkDevice handle, VkDeviceMemory memory,
                                                const VkAllocationCallbacks *allocator)
{
    struct device *device = device_of(handle);
    struct call call CALL_GUARDED;

    /* Before the driver is called: from then on another thread may be given the same handle. */
    table_lock();
    struct record *record =
        table_find(device, RECORD_MEMORY, VK_OBJECT_TYPE_DEVICE_MEMORY, HANDLE_BITS(memory));
    if (record && (record->flags & RECORD_BY_KEY))
        table_forget_handle(record);
    else if (record)
        table_retire(record);
    struct record *name =
        object_take_name(device, VK_OBJECT_TYPE_DEVICE_MEMORY, HANDLE_BITS(memory));
    table_unlock();

    call_enter(&call, device, CALL_FREE);
    device->FreeMemory(handle, memory, allocator);
    call_leave(&call);
    object_drop_name(name);
    memory_commit();
}

static VKAPI_ATTR VkResult VKAPI_CALL memory_export(VkDevice handle,
                                                    const VkMemoryGetFdInfoKHR *info, int *fd)
{
    struct device *device = device_of(handle);
    const VkResult result = device->GetMemoryFdKHR(handle, info, fd);
    if (result != VK_SUCCESS)
        return result;

    const struct file_identity file = share_identify(*fd);
    table_lock();
    struct record *record =
        table_find(device, RECORD_MEMORY, VK_OBJECT_TYPE_DEVICE_MEMORY, HANDLE_BITS(info->memory));
    if (record) {
        table_withdraw(record);
        table_share(record, file);
        record_set(record, WIRE__FLAG__FLAG_EXPORTED);
        table_insert(record);
    }
    table_unlock();
    /* Another process may import it the moment that this returns. */
    sender_flush();
    return result;
}

const struct hook memory_hooks[] = {
    HOOK(AllocateMemory, memory_allocate, HOOK_IF_ACTIVE),
    HOOK(FreeMemory, memory_free, HOOK_IF_ACTIVE),
    HOOK(GetMemoryFdKHR, memory_export, HOOK_IF_ACTIVE),
    {0},
};
