#include "daemon/ledger/record.h"

#include "daemon/ledger/resources/block.h"
#include "daemon/ledger/sampled/sampled.h"
#include "daemon/ledger/sharing/share_group.h"

#include <string.h>

/* A name costs its text, and this much for keeping it. */
enum {
    NAME_OVERHEAD = 96
};

static const char out_of_memory[] = "the daemon's memory";

static void record_notify(struct ledger *ledger, struct record *record, enum record_event event,
                          uint64_t time)
{
    if (record->flags & OBJECT_COUNTED)
        sampled_on_record(ledger, record, event, time);
    if (event == RECORD_ADDED &&
        (record->flags & (OBJECT_COUNTED | OBJECT_INTERNAL)) == OBJECT_COUNTED)
        record->device->process_gpu->new_allocations++;
    ledger_notify(ledger, record, event, time);
}

static void record_refuse(struct ledger *ledger, struct process *process, const char *resource)
{
    process->totals.incomplete = true;
    charge_mark_changed(ledger, process);
    if (ledger->observer.on_refusal)
        ledger->observer.on_refusal(ledger->observer.context, process, resource);
}

/* A resource, or the name of one, can be refused while the totals stay exact. */
static void change_refuse(struct ledger *ledger, struct process *process,
                          const struct change *change, const char *lacking)
{
    const bool is_of_resource = change->kind == CHANGE_NAME ? type_is_resource(change->type)
                                                            : change->flags & OBJECT_RESOURCE;
    if (!is_of_resource) {
        record_refuse(ledger, process, lacking);
        return;
    }
    process->totals.resources_incomplete = true;
    if (ledger->observer.on_resource_refusal)
        ledger->observer.on_resource_refusal(ledger->observer.context, process, lacking);
}

static const struct cost resource_cost = {.kind = QUOTA_RESOURCES, .amount = 1};

static struct cost object_cost(uint16_t flags, uint64_t size, uint32_t identities)
{
    return (struct cost){
        .kind = flags & OBJECT_COUNTED ? QUOTA_OBJECTS : QUOTA_BINDINGS,
        .amount = 1,
        .identities = identities,
        .bytes = size,
    };
}

static struct cost name_cost(uint32_t type, const char *text)
{
    return (struct cost){
        .kind = type_is_resource(type) ? QUOTA_RESOURCE_NAME_BYTES : QUOTA_NAME_BYTES,
        .amount = NAME_OVERHEAD + strlen(text),
    };
}

static struct cost record_cost(const struct record *record)
{
    if (record->kind == RECORD_RESOURCE)
        return resource_cost;
    if (record->kind == RECORD_DEVICE)
        return (struct cost){.kind = QUOTA_DEVICES, .amount = 1};
    if (record->kind == RECORD_NAME)
        return name_cost(record->type, record_text(record));
    return object_cost(record->flags, record->size, record->identities);
}

static void object_uncharge(struct ledger *ledger, struct record *record, uint64_t time)
{
    if (record->member) {
        share_group_leave(ledger, record, time);
    } else {
        const struct charge charge = charge_of_private(record);
        charge_remove(ledger, record->device->process, &charge);
    }
}

/* Undoes record_new(). */
static void record_free(struct ledger *ledger, struct record *record, const struct cost *cost)
{
    quota_refund(record->device->process->quota, &ledger->quota, cost);
    record->device->records--;
    record_store_remove(record);
}

void record_remove(struct ledger *ledger, struct record *record, uint64_t time)
{
    struct device *ended = record->kind == RECORD_DEVICE ? record->device : NULL;
    const struct cost cost = record_cost(record);

    record_notify(ledger, record, RECORD_ENDING, time);
    if (record_holds_resources(record))
        block_close(record);
    if (record->kind == RECORD_OBJECT)
        object_uncharge(ledger, record, time);
    else if (record->kind == RECORD_RESOURCE)
        block_vacate(container_of(record, struct resource, record));
    record_notify(ledger, record, RECORD_REMOVED, time);

    if (record->kind == RECORD_NAME)
        record_store_remove_name(record);
    record_free(ledger, record, &cost);
    if (ended)
        device_free(ledger, ended);
}

static void record_fill(struct record *record, const struct change *change)
{
    record->handle = change->handle;
    record->size = change->size;
    record->address = change->address;
    record->extent = change->extent;
    record->type = change->type;
    record->flags = change->flags & RECORD_FLAGS_MAX;
    record->heap = device_heap(record->device, change->heap);
}

/* Charges the quota and enters the record; or refuses it, and returns NULL. */
static struct record *record_new(struct ledger *ledger, struct device *device,
                                 const struct change *change, enum record_kind kind,
                                 const struct cost *cost)
{
    struct process *process = device->process;
    const char *lacking = quota_charge(process->quota, &ledger->quota, cost);
    struct record *record = lacking ? NULL : record_store_add(device, change->record, kind);
    if (!record) {
        if (!lacking)
            quota_refund(process->quota, &ledger->quota, cost);
        change_refuse(ledger, process, change, lacking ? lacking : out_of_memory);
        return NULL;
    }

    record->since = change->time;
    record_fill(record, change);
    process->store.stack = change->stack;
    device->records++;
    return record;
}

static void object_charge(struct ledger *ledger, struct record *record,
                          const struct sharing *sharing)
{
    if (sharing && share_group_join(ledger, record, sharing) < 0)
        record_refuse(ledger, record->device->process, out_of_memory);
    if (!record->member) {
        const struct charge charge = charge_of_private(record);
        charge_add(ledger, record->device->process, &charge);
    }
}

/* The id, which every member is charged for, and the files. */
static uint8_t identity_count(const struct sharing *sharing)
{
    return (uint8_t)(sharing ? 1 + sharing->file_count : 0);
}

/* For a record that has been filled in, and charged to the quota. */
static void object_enter(struct ledger *ledger, struct record *record, const struct change *change)
{
    record->identities = identity_count(change->sharing) & RECORD_IDENTITIES_MAX;
    object_charge(ledger, record, change->sharing);
    if (record_is_block(record) && !block_open(record))
        record->device->process->totals.resources_incomplete = true;
    record_notify(ledger, record, RECORD_ADDED, change->time);
    if (record->flags & OBJECT_EXPORTED)
        record_notify(ledger, record, RECORD_EXPORTED, change->time);
}

static void object_add(struct ledger *ledger, struct device *device, const struct change *change)
{
    const struct cost cost =
        object_cost(change->flags, change->size, identity_count(change->sharing));
    struct record *record = record_new(ledger, device, change, RECORD_OBJECT, &cost);

    if (record)
        object_enter(ledger, record, change);
}

/* Whether a change is a driver's late report of memory that already holds resources. */
static bool object_is_late(const struct record *record, const struct device *device,
                           const struct change *change)
{
    return !(record->flags & OBJECT_COUNTED) && (change->flags & OBJECT_COUNTED) &&
           record->device == device && type_holds_resources(device, change->type, change->flags) &&
           block_of(record);
}

/* The record stays, so that its resources do. */
static void object_count_late(struct ledger *ledger, struct record *record,
                              const struct change *change)
{
    struct process *process = record->device->process;
    const struct cost before = record_cost(record);
    const struct cost cost =
        object_cost(change->flags, change->size, identity_count(change->sharing));

    const char *lacking = quota_charge(process->quota, &ledger->quota, &cost);
    if (lacking) {
        record_refuse(ledger, process, lacking);
        return;
    }
    quota_refund(process->quota, &ledger->quota, &before);
    record_fill(record, change);
    process->store.stack = change->stack;
    object_enter(ledger, record, change);
}

/*
 * Whether a change adds to what is known of a record's object, rather than telling of another. An
 * image that has given way to a dma-buf was matched as it was, and so begins anew.
 */
static bool object_is_same(const struct record *record, const struct device *device,
                           const struct change *change)
{
    return record->kind == RECORD_OBJECT && record->device == device &&
           !(record->flags & OBJECT_YIELDED) && record->size == change->size &&
           !((record->flags ^ change->flags) & OBJECT_COUNTED) &&
           record_holds_resources(record) ==
               type_holds_resources(device, change->type, change->flags) &&
           record->identities <= identity_count(change->sharing);
}

static void object_update(struct ledger *ledger, struct record *record, const struct change *change)
{
    struct process *process = record->device->process;
    const uint8_t identities = identity_count(change->sharing);
    const bool exported = (change->flags & OBJECT_EXPORTED) &&
                          (!(record->flags & OBJECT_EXPORTED) || identities > record->identities);

    const struct cost cost = {.identities = identities - record->identities};
    const char *lacking = quota_charge(process->quota, &ledger->quota, &cost);
    if (lacking) {
        record_refuse(ledger, process, lacking);
        return;
    }
    record->identities = identities & RECORD_IDENTITIES_MAX;

    if (!record->member)
        object_uncharge(ledger, record, change->time);
    record_fill(record, change);
    object_charge(ledger, record, change->sharing);
    if (exported)
        record_notify(ledger, record, RECORD_EXPORTED, change->time);
}

/* The block that a change puts its resource in, or NULL. */
static const struct record *resource_memory(const struct device *device,
                                            const struct change *change)
{
    const struct resource_info *info = change->resource;
    const struct record *memory = info->memory ? record_find(device->process, info->memory) : NULL;

    return memory && memory->device == device && record_holds_resources(memory) &&
                   (info->placement.offset < memory->size || !record_is_block(memory))
               ? memory
               : NULL;
}

static void resource_add(struct ledger *ledger, struct device *device, const struct change *change)
{
    const struct record *memory = resource_memory(device, change);
    struct record *record = record_new(ledger, device, change, RECORD_RESOURCE, &resource_cost);
    if (!record)
        return;

    struct resource *resource = container_of(record, struct resource, record);
    resource->placement = change->resource->placement;
    if (memory && !block_place(memory, resource)) {
        record_free(ledger, record, &resource_cost);
        change_refuse(ledger, device->process, change, out_of_memory);
        return;
    }
    record_notify(ledger, record, RECORD_ADDED, change->time);
}

/* Whether a change leaves a resource where it is, and so can only tell of its addresses. */
static bool resource_is_same(const struct record *record, const struct device *device,
                             const struct change *change)
{
    if (record->kind != RECORD_RESOURCE || record->device != device ||
        record->handle != change->handle || record->type != change->type ||
        record->size != change->size)
        return false;
    const struct placement *placement = &resource_of(record)->placement;
    const struct record *memory = resource_memory(device, change);
    return placement->offset == change->resource->placement.offset &&
           placement->purpose == change->resource->placement.purpose &&
           (memory ? record->block && record->block == block_of(memory) : !record->block);
}

static void name_add(struct ledger *ledger, struct device *device, const struct change *change)
{
    const struct cost cost = name_cost(change->type, change->name);
    struct record *record = record_new(ledger, device, change, RECORD_NAME, &cost);
    if (!record)
        return;

    if (!record_store_add_name(record, change->name)) {
        record_free(ledger, record, &cost);
        change_refuse(ledger, device->process, change, out_of_memory);
        return;
    }
    record_notify(ledger, record, RECORD_ADDED, change->time);
}

static void record_add_device(struct ledger *ledger, struct process *process,
                              const struct change *change)
{
    const char *lacking = out_of_memory;
    struct device *device =
        device_new(ledger, process, change->device, change->device_info, &lacking);
    if (!device) {
        record_refuse(ledger, process, lacking);
        return;
    }

    const struct cost cost = {.kind = QUOTA_DEVICES, .amount = 1};
    struct record *record = record_new(ledger, device, change, RECORD_DEVICE, &cost);
    if (record)
        record_notify(ledger, record, RECORD_ADDED, change->time);
    else
        device_free(ledger, device);
}

bool record_update(struct ledger *ledger, struct record *record, const struct change *change)
{
    const struct device *device = process_find_device(record->device->process, change->device);
    const bool is_resource = change->flags & OBJECT_RESOURCE;

    if (is_resource && resource_is_same(record, device, change))
        record_fill(record, change);
    else if (!is_resource && object_is_same(record, device, change))
        object_update(ledger, record, change);
    else if (object_is_late(record, device, change))
        object_count_late(ledger, record, change);
    else
        return false;
    return true;
}

void record_add(struct ledger *ledger, struct process *process, const struct change *change)
{
    struct device *device = process_find_device(process, change->device);

    if (device && change->kind == CHANGE_OBJECT && (change->flags & OBJECT_RESOURCE))
        resource_add(ledger, device, change);
    else if (device && change->kind == CHANGE_OBJECT)
        object_add(ledger, device, change);
    else if (device && change->kind == CHANGE_NAME)
        name_add(ledger, device, change);
    else if (!device && change->kind == CHANGE_DEVICE)
        record_add_device(ledger, process, change);
}
