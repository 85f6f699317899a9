#include "daemon/ledger/record.h"

#include "daemon/ledger/device.h"
#include "daemon/ledger/family.h"

#include <stdlib.h>
#include <string.h>

/* A name costs its text, and this much for keeping it. */
enum {
    NAME_OVERHEAD = 96
};

static const char out_of_memory[] = "the daemon's memory";

static uint64_t record_node_hash(const struct hash_node *node)
{
    return hash_mix(ledger_hash_seed, container_of(node, struct record, node)->id);
}

static uint64_t object_hash(const struct record *record)
{
    const uint64_t kind = (uint64_t)record->type << 32 | record->device->number;
    return hash_mix(hash_mix(ledger_hash_seed, kind), record->handle);
}

static uint64_t name_node_hash(const struct hash_node *node)
{
    return object_hash(container_of(node, struct name, node)->record);
}

void records_init(struct process *process)
{
    hash_init(&process->records, record_node_hash);
    hash_init(&process->names, name_node_hash);
}

static struct record *record_find(const struct process *process, uint64_t id)
{
    hash_for_each_match (struct record, record, &process->records, hash_mix(ledger_hash_seed, id),
                         node)
        if (record->id == id)
            return record;
    return NULL;
}

static struct name *name_find(const struct record *record)
{
    const struct hash *names = &record->device->process->names;

    hash_for_each_match (struct name, name, names, object_hash(record), node)
        if (name->record->handle == record->handle && name->record->type == record->type &&
            name->record->device == record->device)
            return name;
    return NULL;
}

const char *record_name(const struct record *record)
{
    const struct name *name = record->device->process->names.count ? name_find(record) : NULL;
    return name ? name->text : NULL;
}

static void name_unindex(struct name *name)
{
    if (name && name->indexed) {
        hash_remove(&name->record->device->process->names, &name->node, object_hash(name->record));
        name->indexed = false;
    }
}

static void record_notify(const struct ledger *ledger, const struct record *record,
                          enum record_event event, uint64_t time)
{
    if (ledger->observer.on_record)
        ledger->observer.on_record(ledger->observer.context, record, event, time);
}

static void record_refuse(struct ledger *ledger, struct process *process, const char *resource)
{
    process->totals.incomplete = true;
    charge_mark_changed(ledger, process);
    if (ledger->observer.on_refusal)
        ledger->observer.on_refusal(ledger->observer.context, process, resource);
}

static struct quota object_cost(uint16_t flags, uint64_t size, uint32_t identities)
{
    struct quota cost = {0};
    cost.used[flags & OBJECT_COUNTED ? RESOURCE_OBJECTS : RESOURCE_BINDINGS] = 1;
    cost.used[RESOURCE_BYTES] = size;
    cost.used[RESOURCE_IDENTITIES] = identities;
    return cost;
}

static struct quota name_cost(const char *text)
{
    return (struct quota){.used[RESOURCE_NAME_BYTES] = NAME_OVERHEAD + strlen(text)};
}

static struct quota record_cost(const struct record *record)
{
    if (record->kind == RECORD_DEVICE)
        return (struct quota){.used[RESOURCE_DEVICES] = 1};
    if (record->kind == RECORD_NAME)
        return name_cost(record->name->text);
    return object_cost(record->flags, record->size, record->identities);
}

static struct charge private_charge(const struct record *record)
{
    return (struct charge){
        .stake = record->flags & OBJECT_COUNTED ? record->device->stake : NULL,
        .object_size = record->size,
        .rss = record->size,
        .pss = record->size,
        .flags = record->flags,
        .heap = record->heap,
        .groups = UINT8_MAX,
        .carries = true,
    };
}

static void object_uncharge(struct ledger *ledger, struct record *record, uint64_t time)
{
    if (record->member) {
        family_leave(ledger, record, time);
    } else {
        const struct charge charge = private_charge(record);
        charge_remove(ledger, record->device->process, &charge);
    }
}

/* A device must have no records left on it. */
static void record_remove(struct ledger *ledger, struct record *record, uint64_t time)
{
    struct device *device = record->device;
    struct process *process = device->process;
    const struct quota cost = record_cost(record);

    record_notify(ledger, record, RECORD_ENDING, time);
    quota_refund(process->quota, &ledger->quota, &cost);
    hash_remove(&process->records, &record->node, record_node_hash(&record->node));
    device->records--;
    if (record->kind == RECORD_OBJECT)
        object_uncharge(ledger, record, time);
    record_notify(ledger, record, RECORD_REMOVED, time);

    if (record->kind == RECORD_NAME) {
        name_unindex(record->name);
        free(record->name);
    } else if (record->kind == RECORD_DEVICE) {
        device_free(ledger, device);
    }
    free(record);
}

/* Of one device, or with NULL of all. */
static void records_remove(struct ledger *ledger, struct process *process,
                           const struct device *device, enum record_kind kind, uint64_t time)
{
    // NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it cannot see that a record leaves its bucket
    process_for_each_record (record, process)
        if (record->kind == kind && (!device || record->device == device))
            record_remove(ledger, record, time);
}

void records_clear(struct ledger *ledger, struct process *process, uint64_t time)
{
    /* Names last but for devices, so that the observer can name the objects. */
    records_remove(ledger, process, NULL, RECORD_OBJECT, time);
    records_remove(ledger, process, NULL, RECORD_NAME, time);
    records_remove(ledger, process, NULL, RECORD_DEVICE, time);
    hash_clear(&process->records);
    hash_clear(&process->names);
}

static void record_fill(struct record *record, const struct change *change)
{
    const int32_t heap_count = (int32_t)record->device->stake->gpu->info.heap_count;

    record->handle = change->handle;
    record->size = change->size;
    record->address = change->address;
    record->extent = change->extent;
    record->type = change->type;
    record->flags = change->flags;
    record->heap = (int8_t)(change->heap < heap_count ? change->heap : HEAP_UNKNOWN);
}

/* Charges the quota and enters the record; or refuses it, and returns NULL. */
static struct record *record_new(struct ledger *ledger, struct device *device,
                                 const struct change *change, enum record_kind kind,
                                 const struct quota *cost)
{
    struct process *process = device->process;
    struct record *record = malloc(sizeof(*record));
    const char *lacking =
        record ? quota_charge(process->quota, &ledger->quota, cost) : out_of_memory;
    if (lacking) {
        free(record);
        record_refuse(ledger, process, lacking);
        return NULL;
    }

    *record = (struct record){
        .id = change->record, .device = device, .since = change->time, .kind = (uint8_t)kind};
    record_fill(record, change);
    hash_insert(&process->records, &record->node, record_node_hash(&record->node));
    device->records++;
    return record;
}

static void object_charge(struct ledger *ledger, struct record *record,
                          const struct sharing *sharing)
{
    if (sharing && family_join(ledger, record, sharing) < 0)
        record_refuse(ledger, record->device->process, out_of_memory);
    if (!record->member) {
        const struct charge charge = private_charge(record);
        charge_add(ledger, record->device->process, &charge);
    }
}

/* The id, which every member is charged for, and the files. */
static uint8_t identity_count(const struct sharing *sharing)
{
    return (uint8_t)(sharing ? 1 + sharing->file_count : 0);
}

static void object_add(struct ledger *ledger, struct device *device, const struct change *change)
{
    const uint8_t identities = identity_count(change->sharing);
    const struct quota cost = object_cost(change->flags, change->size, identities);
    struct record *record = record_new(ledger, device, change, RECORD_OBJECT, &cost);
    if (!record)
        return;

    record->identities = identities;
    object_charge(ledger, record, change->sharing);
    record_notify(ledger, record, RECORD_ADDED, change->time);
    if (record->flags & OBJECT_EXPORTED)
        record_notify(ledger, record, RECORD_EXPORTED, change->time);
}

/* Whether a change adds to what is known of a record's object, rather than telling of another. */
static bool object_is_same(const struct record *record, const struct device *device,
                           const struct change *change)
{
    return record->kind == RECORD_OBJECT && record->device == device &&
           record->size == change->size && !((record->flags ^ change->flags) & OBJECT_COUNTED) &&
           record->identities <= identity_count(change->sharing);
}

static void object_update(struct ledger *ledger, struct record *record, const struct change *change)
{
    struct process *process = record->device->process;
    const uint8_t identities = identity_count(change->sharing);
    const bool exported = (change->flags & OBJECT_EXPORTED) &&
                          (!(record->flags & OBJECT_EXPORTED) || identities > record->identities);

    const struct quota cost = {.used[RESOURCE_IDENTITIES] = identities - record->identities};
    const char *lacking = quota_charge(process->quota, &ledger->quota, &cost);
    if (lacking) {
        record_refuse(ledger, process, lacking);
        return;
    }
    record->identities = identities;

    if (!record->member)
        object_uncharge(ledger, record, change->time);
    record_fill(record, change);
    object_charge(ledger, record, change->sharing);
    if (exported)
        record_notify(ledger, record, RECORD_EXPORTED, change->time);
}

static void name_add(struct ledger *ledger, struct device *device, const struct change *change)
{
    const size_t size = strlen(change->name) + 1;
    const struct quota cost = name_cost(change->name);
    struct name *name = malloc(sizeof(*name) + size);
    struct record *record = name ? record_new(ledger, device, change, RECORD_NAME, &cost) : NULL;
    if (!record) {
        free(name);
        return;
    }

    name_unindex(name_find(record));
    name->record = record;
    name->indexed = true;
    memcpy(name->text, change->name, size);
    record->name = name;
    hash_insert(&device->process->names, &name->node, object_hash(record));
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

    const struct quota cost = {.used[RESOURCE_DEVICES] = 1};
    const struct record *record = record_new(ledger, device, change, RECORD_DEVICE, &cost);
    if (record)
        record_notify(ledger, record, RECORD_ADDED, change->time);
    else
        device_free(ledger, device);
}

static void record_end(struct ledger *ledger, struct record *record, uint64_t time)
{
    const struct device *device = record->device;

    if (record->kind == RECORD_DEVICE && device->records > 1) {
        records_remove(ledger, device->process, device, RECORD_OBJECT, time);
        records_remove(ledger, device->process, device, RECORD_NAME, time);
    }
    record_remove(ledger, record, time);
}

void records_apply(struct ledger *ledger, struct process *process, const struct change *change)
{
    struct record *known = record_find(process, change->record);

    if (known && change->kind == CHANGE_OBJECT &&
        object_is_same(known, process_find_device(process, change->device), change)) {
        object_update(ledger, known, change);
        return;
    }
    if (known) {
        known->flags |= change->kind == CHANGE_GONE ? change->flags & OBJECT_LEAKED : 0;
        record_end(ledger, known, change->time);
    }
    if (change->kind == CHANGE_GONE)
        return;

    struct device *device = process_find_device(process, change->device);
    if (device && change->kind == CHANGE_OBJECT)
        object_add(ledger, device, change);
    else if (device && change->kind == CHANGE_NAME)
        name_add(ledger, device, change);
    else if (!device && change->kind == CHANGE_DEVICE)
        record_add_device(ledger, process, change);
}
