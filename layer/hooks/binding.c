#include "layer/hooks/binding.h"

#include "layer/base/chain.h"
#include "layer/table/journal.h"
#include "layer/table/table.h"

/* An image has one for each plane. Without a bound, sparse pages could make every lookup slow. */
enum {
    RESOURCE_RANGES_MAX = 8
};

struct message {
    VkObjectType type;
    uint64_t driver_handle; /* only ever compared: it need not be valid */
    struct range range;
};

/* Objects that lie in a VkDeviceMemory, or only reserve addresses, allocate nothing. */
static enum record_kind kind_of(VkObjectType type)
{
    switch (type) {
    case VK_OBJECT_TYPE_BUFFER:
    case VK_OBJECT_TYPE_BUFFER_VIEW:
    case VK_OBJECT_TYPE_IMAGE:
    case VK_OBJECT_TYPE_ACCELERATION_STRUCTURE_KHR:
    case VK_OBJECT_TYPE_ACCELERATION_STRUCTURE_NV:
    case VK_OBJECT_TYPE_MICROMAP_EXT:
    case VK_OBJECT_TYPE_VIDEO_SESSION_KHR:
        return RECORD_RESOURCE;
    default:
        return RECORD_RANGE;
    }
}

static bool device_maps(const struct device *device, const struct instance *instance)
{
    return device && device->record && device->instance == instance && device->addresses;
}

/*
 * A message names no device. It is that of the call in progress; or the one that is its object; or
 * the one that this thread used last; or else any.
 */
static struct device *binding_device(const struct instance *instance, const struct message *message)
{
    struct device *call_device = this_thread.call ? this_thread.call->device : NULL;
    if (call_device && call_device->instance == instance)
        return device_maps(call_device, instance) ? call_device : NULL;

    struct device *guess = NULL;
    for (struct slot *slot = dispatch_devices; slot; slot = slot->next) {
        struct device *device = (struct device *)slot;
        if (!device_maps(device, instance))
            continue;
        if (slot->key && (uintptr_t)device->handle == message->driver_handle)
            return device;
        if (!guess || device == this_thread.last_device)
            guess = device;
    }
    return guess;
}

static bool record_contains(const struct record *record, const struct range *range)
{
    return range->address - record->address < record->extent &&
           range->extent <= record->extent - (range->address - record->address);
}

static uint64_t bind_handle(const struct bind_call *call, uint32_t index)
{
    if (call->type == VK_OBJECT_TYPE_BUFFER)
        return HANDLE_BITS(((const VkBindBufferMemoryInfo *)call->infos)[index].buffer);
    return HANDLE_BITS(((const VkBindImageMemoryInfo *)call->infos)[index].image);
}

/* Which bind a message is about. Under a layer that wraps handles, only the order tells. */
static uint32_t bind_match(struct bind_call *call, uint64_t driver_handle)
{
    uint32_t index = call->next < call->count ? call->next : call->count - 1;
    for (uint32_t step = 0; step < call->count; step++) {
        if (bind_handle(call, (index + step) % call->count) == driver_handle) {
            index = (index + step) % call->count;
            break;
        }
    }
    call->next = index + 1;
    return index;
}

/* Turnip reports the whole memory's range for a buffer, which would make all in it look alike. */
static void bind_narrow(const struct bind_call *call, uint32_t index, struct range *range)
{
    const VkBindBufferMemoryInfo *info = &((const VkBindBufferMemoryInfo *)call->infos)[index];
    const struct record *memory = table_find(
        call->call.device, RECORD_MEMORY, VK_OBJECT_TYPE_DEVICE_MEMORY, HANDLE_BITS(info->memory));

    if (memory && memory->address == range->address && memory->extent == range->extent &&
        info->memoryOffset < range->extent) {
        range->address += info->memoryOffset;
        range->extent -= info->memoryOffset;
        range->extent = min_u64(range->extent, call->sizes[index]);
    }
}

static void binding_bind_resource(struct device *device, struct message *message)
{
    struct bind_call *call = call_current(device, CALL_BIND);
    uint64_t handle = message->driver_handle;

    if (call && call->type == message->type && call->count) {
        const uint32_t index = bind_match(call, message->driver_handle);
        handle = bind_handle(call, index);
        if (call->sizes)
            bind_narrow(call, index, &message->range);
    }

    /* The pages of a sparse resource add nothing to its reservation. */
    uint32_t count = 0;
    const struct record *known = table_find_range(device, RECORD_RESOURCE, message->driver_handle,
                                                  message->range.address, &count);
    if (known && known->device == device &&
        (record_contains(known, &message->range) || count >= RESOURCE_RANGES_MAX))
        return;

    struct record *record = table_new(device, RECORD_RESOURCE, message->type, handle);
    if (record) {
        record->key = message->driver_handle;
        record_set(record, RECORD_BY_KEY);
        binding_map(record, &message->range);
        table_insert(record);
    }
}

static void binding_bind_own(struct device *device, const struct message *message)
{
    const bool is_memory = message->type == VK_OBJECT_TYPE_DEVICE_MEMORY;
    struct swapchain_call *swapchain = is_memory ? call_current(device, CALL_SWAPCHAIN) : NULL;

    struct record *record =
        is_memory ? table_find(device, RECORD_MEMORY, message->type, message->driver_handle) : NULL;
    if (record && (record->flags & RECORD_HELD)) {
        binding_map(record, &message->range);
        journal_change(record);
        return;
    }

    record = table_find_range(device, RECORD_RANGE, message->driver_handle, message->range.address,
                              NULL);
    if (record && record->device == device)
        table_retire(record);
    record =
        table_new(device, RECORD_RANGE, swapchain ? VK_OBJECT_TYPE_SWAPCHAIN_KHR : message->type,
                  message->driver_handle);
    if (!record)
        return;

    record->key = message->driver_handle;
    record_set(record, RECORD_BY_KEY | WIRE__FLAG__FLAG_INTERNAL);
    if (is_memory)
        record_set(record, RECORD_BY_HANDLE); /* for binding_take_early() */
    binding_map(record, &message->range);
    /* Any memory report has the VkDeviceMemory, the driver's own included. */
    if (device->counts_ranges && !(is_memory && device->driver_source)) {
        record->size = message->range.extent;
        record_set(record, WIRE__FLAG__FLAG_COUNTED);
        if (swapchain)
            swapchain->counted = true;
    }
    table_insert(record);
}

static void binding_bind(struct device *device, struct message *message)
{
    struct create_call *create = call_current(device, CALL_CREATE);

    if (create && create->type == message->type && !create->driver_handle) {
        create->driver_handle = message->driver_handle;
        create->address = message->range.address;
    }
    if (kind_of(message->type) == RECORD_RESOURCE)
        binding_bind_resource(device, message);
    else
        binding_bind_own(device, message);
}

/* Drivers repeat UNBINDs, so one that matches nothing is no fault. */
static void binding_unbind(const struct device *device, const struct message *message)
{
    const enum record_kind kind = kind_of(message->type);
    const struct range *range = &message->range;
    struct record *record =
        table_find_range(device, kind, message->driver_handle, range->address, NULL);
    if (!record || (record->flags & RECORD_HELD))
        return;

    const bool sparse_page = kind == RECORD_RESOURCE && range->extent &&
                             range->extent < record->extent && record_contains(record, range);
    if (!sparse_page)
        table_retire(record);
}

/* The range of the program's own memory is part of that memory's record, and needs no lock. */
static bool binding_note_in_call(const struct message *message, bool bind)
{
    struct call *call = this_thread.call;

    if (!call || message->type != VK_OBJECT_TYPE_DEVICE_MEMORY)
        return false;
    if (call->kind == CALL_ALLOCATE)
        ((struct allocate_call *)call)->range = bind ? message->range : (struct range){0};
    return call->kind == CALL_ALLOCATE || call->kind == CALL_FREE;
}

VKAPI_ATTR VkBool32 VKAPI_CALL binding_on_message(VkDebugUtilsMessageSeverityFlagBitsEXT severity,
                                                  VkDebugUtilsMessageTypeFlagsEXT types,
                                                  const VkDebugUtilsMessengerCallbackDataEXT *data,
                                                  void *user_data)
{
    (void)severity;
    (void)types;
    const VkDeviceAddressBindingCallbackDataEXT *binding =
        chain_find(data->pNext, VK_STRUCTURE_TYPE_DEVICE_ADDRESS_BINDING_CALLBACK_DATA_EXT);
    if (!binding || data->objectCount == 0)
        return VK_FALSE;

    const bool bind = binding->bindingType == VK_DEVICE_ADDRESS_BINDING_TYPE_BIND_EXT;
    struct message message = {
        .type = data->pObjects[0].objectType,
        .driver_handle = data->pObjects[0].objectHandle,
        .range = {binding->baseAddress, binding->size,
                  binding->flags & VK_DEVICE_ADDRESS_BINDING_INTERNAL_OBJECT_BIT_EXT},
    };
    if (binding_note_in_call(&message, bind))
        return VK_FALSE;

    table_lock();
    struct device *device = binding_device(user_data, &message);
    if (device && !bind)
        binding_unbind(device, &message);
    else if (device && message.range.extent)
        binding_bind(device, &message);
    table_unlock();
    return VK_FALSE;
}

struct range binding_take_early(const struct device *device, uint64_t memory)
{
    struct record *record = table_find(device, RECORD_RANGE, VK_OBJECT_TYPE_DEVICE_MEMORY, memory);
    if (!record)
        return (struct range){0};

    const struct range range = {record->address, record->extent,
                                record->flags & WIRE__FLAG__FLAG_INTERNAL_OBJECT};
    table_retire(record);
    return range;
}

void binding_adopt(const struct create_call *call, uint64_t handle)
{
    const enum record_kind kind = kind_of(call->type);
    struct record *record =
        table_find_range(call->call.device, kind, call->driver_handle, call->address, NULL);
    if (!record)
        return;

    table_withdraw(record);
    record->handle = handle;
    if (kind == RECORD_RESOURCE)
        record_set(record, RECORD_BY_HANDLE | RECORD_HELD);
    table_insert(record);
}

void binding_end_reservation(const struct device *device, VkObjectType type, uint64_t handle)
{
    struct record *record = table_find(device, RECORD_RESOURCE, type, handle);
    if (record)
        table_retire(record);
}
