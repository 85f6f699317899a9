/*
 * Most drivers report the program's memory inside vkAllocateMemory, on the calling thread. Such an
 * event is only noted in the call, and memory.c makes one record of everything afterwards. Any
 * other event goes into the table at once, and the handle brings the two sides together.
 */
#include "layer/hooks/report.h"

#include "layer/sender/sender.h"
#include "layer/table/journal.h"
#include "layer/table/table.h"

/* Only for ALLOCATE and ALLOCATION_FAILED: otherwise heapIndex is undefined. */
static uint8_t report_heap(const struct device *device,
                           const VkDeviceMemoryReportCallbackDataEXT *event)
{
    if (device->memory.memoryHeapCount == 1)
        return 0;
    if (device->quirks->report_heap_wrong || event->heapIndex >= device->memory.memoryHeapCount)
        return HEAP_UNKNOWN;
    return (uint8_t)event->heapIndex;
}

static void range_uncount(struct record *record)
{
    if (record->kind == RECORD_RANGE && (record->flags & WIRE__FLAG__FLAG_COUNTED)) {
        table_withdraw(record);
        record_clear(record, WIRE__FLAG__FLAG_COUNTED);
        record->size = 0;
        table_insert(record);
    }
}

/* The record of program's memory whose report comes after vkAllocateMemory has returned. */
static struct record *report_find_waiting(const struct device *device,
                                          const VkDeviceMemoryReportCallbackDataEXT *event)
{
    struct record *record =
        table_find(device, RECORD_MEMORY, event->objectType, event->objectHandle);
    if (!record || (record->flags & WIRE__FLAG__FLAG_COUNTED))
        return NULL;
    table_withdraw(record);
    return record;
}

static struct record *report_new_internal(struct device *device,
                                          const VkDeviceMemoryReportCallbackDataEXT *event,
                                          uint16_t stack)
{
    const bool is_memory = event->objectType == VK_OBJECT_TYPE_DEVICE_MEMORY;
    const bool imported = event->type == VK_DEVICE_MEMORY_REPORT_EVENT_TYPE_IMPORT_EXT;
    struct swapchain_call *swapchain = call_current(device, CALL_SWAPCHAIN);

    /* This report has internal memory, so bound ranges would count it again. */
    if (!is_memory && device->counts_ranges) {
        device->counts_ranges = false;
        table_visit(device, range_uncount);
    }

    struct record *record =
        table_new(device, RECORD_MEMORY, event->objectType, event->objectHandle);
    if (!record)
        return NULL;
    record->stack = stack;
    record_set(record, WIRE__FLAG__FLAG_INTERNAL);
    if (imported)
        record_set(record, WIRE__FLAG__FLAG_IMPORTED);
    else
        record->heap = report_heap(device, event);

    const bool presentable = swapchain && (is_memory || event->objectType == VK_OBJECT_TYPE_IMAGE ||
                                           event->objectType == VK_OBJECT_TYPE_SWAPCHAIN_KHR);
    if (presentable) {
        swapchain->counted = true;
        record->type = VK_OBJECT_TYPE_SWAPCHAIN_KHR;
    } else if (is_memory) {
        record_set(record, RECORD_BY_HANDLE); /* the program may yet turn out to own it */
    }
    if (imported || presentable)
        table_share(record, (struct file_identity){0});
    return record;
}

static void report_acquire(struct device *device, const VkDeviceMemoryReportCallbackDataEXT *event)
{
    struct allocate_call *call = call_current(device, CALL_ALLOCATE);

    if (call && !call->reported && event->objectType == VK_OBJECT_TYPE_DEVICE_MEMORY) {
        call->reported = true;
        call->id = event->memoryObjectId;
        call->size = event->size;
        return;
    }

    const uint16_t stack = call_stack(device->instance);

    table_lock();
    struct record *record = report_find_waiting(device, event);
    if (!record)
        record = report_new_internal(device, event, stack);
    if (record) {
        record->key = event->memoryObjectId;
        record->size = event->size;
        record_set(record, RECORD_BY_KEY | WIRE__FLAG__FLAG_COUNTED);
        table_insert(record);
    }
    table_unlock();
    sender_commit();
}

void report_drop_noted(struct allocate_call *call)
{
    call->reported = false;
    table_lock();
    struct record *record =
        table_new(call->call.device, RECORD_MEMORY, VK_OBJECT_TYPE_DEVICE_MEMORY, 0);
    if (record) {
        record->size = call->size;
        record->heap = call->heap;
        record_set(record, WIRE__FLAG__FLAG_COUNTED);
        table_insert(record);
        table_retire(record);
    }
    table_unlock();
    sender_commit();
}

static void report_release(struct device *device, uint64_t id, bool imported)
{
    struct allocate_call *call = call_current(device, CALL_ALLOCATE);

    if (call && call->reported && call->id == id) {
        report_drop_noted(call);
        return;
    }
    table_lock();
    struct record *record = table_find_release(device, id, imported);
    if (record)
        table_retire(record);
    table_unlock();
    if (!call_current(device, CALL_FREE))
        sender_commit();
}

void report_failed_allocation(const struct device *device, struct failure failure)
{
    failure.stack = call_stack(device->instance);
    table_lock();
    if (device->record)
        journal_fail(device, failure);
    table_unlock();
    sender_flush();
}

/*
 * The program's own failures are memory.c's to count, since a driver may report them late, never,
 * or without a size. One of a VkDeviceMemory that comes outside any call is taken to be such a one.
 */
static void report_failure(struct device *device, const VkDeviceMemoryReportCallbackDataEXT *event)
{
    struct allocate_call *call = call_current(device, CALL_ALLOCATE);
    struct swapchain_call *swapchain = call_current(device, CALL_SWAPCHAIN);

    if (call)
        call->failure_reported = true;
    if (swapchain)
        swapchain->failure_reported = true;
    if (call || (!this_thread.call && event->objectType == VK_OBJECT_TYPE_DEVICE_MEMORY))
        return;
    report_failed_allocation(device, (struct failure){.size = event->size,
                                                      .type = event->objectType,
                                                      .heap = report_heap(device, event)});
}

VKAPI_ATTR void VKAPI_CALL report_on_event(const VkDeviceMemoryReportCallbackDataEXT *event,
                                           void *user_data)
{
    switch (event->type) {
    case VK_DEVICE_MEMORY_REPORT_EVENT_TYPE_ALLOCATE_EXT:
    case VK_DEVICE_MEMORY_REPORT_EVENT_TYPE_IMPORT_EXT:
        report_acquire(user_data, event);
        break;
    case VK_DEVICE_MEMORY_REPORT_EVENT_TYPE_FREE_EXT:
        report_release(user_data, event->memoryObjectId, false);
        break;
    case VK_DEVICE_MEMORY_REPORT_EVENT_TYPE_UNIMPORT_EXT:
        report_release(user_data, event->memoryObjectId, true);
        break;
    case VK_DEVICE_MEMORY_REPORT_EVENT_TYPE_ALLOCATION_FAILED_EXT:
        report_failure(user_data, event);
        break;
    default:
        break;
    }
}
