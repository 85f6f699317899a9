#include "layer/hooks/binding.h"

#include "layer/base/chain.h"
#include "layer/sender/sender.h"
#include "layer/table/journal.h"
#include "layer/table/table.h"

/* For one handle. Without a bound, sparse pages could make every lookup slow. */
enum {
    PLACED_RANGES_MAX = 8
};

struct message {
    VkObjectType type;
    uint64_t driver_handle; /* only ever compared: it need not be valid */
    struct range range;
    uint16_t stack;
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
        return RECORD_PLACED_RANGE;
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

/* Which bind a message is about. Under a layer that wraps handles, only the order tells. */
static struct bind *bind_match(struct bind_call *call, uint64_t driver_handle)
{
    uint32_t index = call->next < call->count ? call->next : call->count - 1;
    for (uint32_t step = 0; step < call->count; step++) {
        const uint32_t other =
            index + step < call->count ? index + step : index + step - call->count;
        if (call->binds[other].handle == driver_handle) {
            index = other;
            break;
        }
    }
    call->next = index + 1;
    return &call->binds[index];
}

/* Field by field, since copying a struct that was just filled stalls the processor. */
static void range_take(struct range *range, const VkDeviceAddressBindingCallbackDataEXT *binding)
{
    range->address = binding->baseAddress;
    range->extent = binding->size;
    range->internal_object = binding->flags & VK_DEVICE_ADDRESS_BINDING_INTERNAL_OBJECT_BIT_EXT;
}

/* Planes that are bound together may be reported one by one. The image's range covers them all. */
static void bind_note(struct bind_call *call, uint64_t driver_handle,
                      const VkDeviceAddressBindingCallbackDataEXT *binding)
{
    struct bind *bind = bind_match(call, driver_handle);
    struct range *range = &bind->range;

    bind->driver_handle = driver_handle;
    if (range->extent) {
        const uint64_t end =
            max_u64(range->address + range->extent, binding->baseAddress + binding->size);
        range->address = min_u64(range->address, binding->baseAddress);
        range->extent = end - range->address;
    } else {
        range_take(range, binding);
    }
}

void binding_add_placed_range(struct device *device, VkObjectType type, const struct bind *bind)
{
    /* The pages of a sparse resource add nothing to its reservation. */
    uint32_t count = 0;
    const struct record *known = table_find_range(device, RECORD_PLACED_RANGE, bind->driver_handle,
                                                  bind->range.address, &count);
    if (known && known->device == device &&
        (record_contains(known, &bind->range) || count >= PLACED_RANGES_MAX))
        return;

    struct record *record = table_new(device, RECORD_PLACED_RANGE, type, bind->handle);
    if (record) {
        record->key = bind->driver_handle;
        record_set(record, RECORD_BY_KEY);
        binding_map(record, &bind->range);
        table_insert(record);
    }
}

/*
 * Turnip hands out parts of some of the device's ranges to pipelines and events, and sends an
 * UNBIND for the whole whenever one of those goes. Nothing tells which is the last. So such a range
 * lingers until its addresses are bound again or the device ends. The driver itself holds on to the
 * one that it is filling. Once it has begun another, the old one may be gone, and counts as an
 * estimate.
 */
static bool range_is_shared(const struct device *device, const struct message *message)
{
    const struct create_call *create = call_current(device, CALL_CREATE);

    return device->quirks->unbinds_per_user && message->type == VK_OBJECT_TYPE_DEVICE &&
           (message->range.internal_object || (create && create->type == VK_OBJECT_TYPE_EVENT));
}

static void range_linger(struct record *record)
{
    if (!(record->flags & RECORD_LINGERING)) {
        record_set(record, RECORD_LINGERING);
        record->next_lingering = record->device->lingering;
        record->device->lingering = record;
    }
}

void binding_displace(const struct record *newer)
{
    struct record *next;

    for (struct record *old = newer->device->lingering; old; old = next) {
        next = old->next_lingering;
        if (old->address < newer->address + newer->extent &&
            newer->address < old->address + old->extent) {
            table_retire(old);
        } else if (newer->kind == RECORD_RANGE && newer->shared && old->extent == newer->extent &&
                   !(old->flags & WIRE__FLAG__FLAG_ESTIMATED)) {
            record_set(old, WIRE__FLAG__FLAG_ESTIMATED);
            journal_change(old);
        }
    }
}

static void binding_bind_own(struct device *device, const struct message *message)
{
    const bool is_memory = message->type == VK_OBJECT_TYPE_DEVICE_MEMORY;
    struct swapchain_call *swapchain = is_memory || message->type == VK_OBJECT_TYPE_SWAPCHAIN_KHR
                                           ? call_current(device, CALL_SWAPCHAIN)
                                           : NULL;

    struct record *record =
        is_memory ? table_find(device, RECORD_MEMORY, message->type, message->driver_handle) : NULL;
    if (record && (record->flags & RECORD_HELD)) {
        binding_map(record, &message->range);
        binding_displace(record);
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
    record->stack = message->stack;
    record->shared = range_is_shared(device, message);
    binding_map(record, &message->range);
    binding_displace(record);
    /* Any memory report has the VkDeviceMemory, the driver's own included. */
    if (device->counts_ranges && !(is_memory && device->driver_source)) {
        record->size = message->range.extent;
        record_set(record, WIRE__FLAG__FLAG_COUNTED);
        if (swapchain)
            swapchain->counted = true;
    }
    table_insert(record);
}

static void binding_bind(struct device *device, const struct message *message)
{
    struct create_call *create = call_current(device, CALL_CREATE);

    if (create && create->type == message->type && !create->driver_handle) {
        create->driver_handle = message->driver_handle;
        create->address = message->range.address;
    }
    if (kind_of(message->type) == RECORD_PLACED_RANGE)
        binding_add_placed_range(device, message->type,
                                 &(struct bind){.handle = message->driver_handle,
                                                .driver_handle = message->driver_handle,
                                                .range = message->range});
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

    const bool sparse_page = kind == RECORD_PLACED_RANGE && range->extent &&
                             range->extent < record->extent && record_contains(record, range);
    if (kind == RECORD_RANGE && record->shared)
        range_linger(record);
    else if (!sparse_page)
        table_retire(record);
}

/* A range of the program's own memory or resource goes into that record, with no lock. */
static bool binding_note_in_call(struct call *call, const VkDebugUtilsObjectNameInfoEXT *object,
                                 const VkDeviceAddressBindingCallbackDataEXT *binding)
{
    const bool bind = binding->bindingType == VK_DEVICE_ADDRESS_BINDING_TYPE_BIND_EXT;
    const VkObjectType type = object->objectType;

    if (type == VK_OBJECT_TYPE_DEVICE_MEMORY && call->kind == CALL_ALLOCATE) {
        struct range *range = &((struct allocate_call *)call)->range;
        range_take(range, binding);
        if (!bind)
            range->extent = 0;
        return true;
    }
    if (call->kind == CALL_BIND) {
        struct bind_call *binds = (struct bind_call *)call;
        const bool expected = bind && type == binds->type && binds->count && binding->size;
        if (expected)
            bind_note(binds, object->objectHandle, binding);
        return expected;
    }
    if (call->kind == CALL_UNMAP)
        return type == VK_OBJECT_TYPE_BUFFER || type == VK_OBJECT_TYPE_IMAGE;
    return call->kind == CALL_FREE && type == VK_OBJECT_TYPE_DEVICE_MEMORY;
}

/* Not inlined, so that the usual case saves no registers. */
__attribute__((noinline)) static void
binding_record(const struct instance *instance, const VkDebugUtilsObjectNameInfoEXT *object,
               const VkDeviceAddressBindingCallbackDataEXT *binding)
{
    const bool bind = binding->bindingType == VK_DEVICE_ADDRESS_BINDING_TYPE_BIND_EXT;
    struct message message = {.type = object->objectType, .driver_handle = object->objectHandle};

    range_take(&message.range, binding);
    if (bind && kind_of(message.type) == RECORD_RANGE)
        message.stack = call_stack(instance);

    table_lock();
    struct device *device = binding_device(instance, &message);
    if (device && !bind)
        binding_unbind(device, &message);
    else if (device && message.range.extent)
        binding_bind(device, &message);
    table_unlock();
    if (kind_of(message.type) == RECORD_RANGE)
        sender_commit();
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

    if (binding && data->objectCount &&
        !(this_thread.call && binding_note_in_call(this_thread.call, data->pObjects, binding)))
        binding_record(user_data, data->pObjects, binding);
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
    if (kind == RECORD_PLACED_RANGE) {
        record_set(record, RECORD_BY_HANDLE | RECORD_HELD);
        record->device->has_reservations = true;
    }
    table_insert(record);
}

void binding_end_reservation(const struct device *device, VkObjectType type, uint64_t handle)
{
    struct record *record = table_find(device, RECORD_PLACED_RANGE, type, handle);
    if (record)
        table_retire(record);
}
