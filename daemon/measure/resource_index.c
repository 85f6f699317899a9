#include "daemon/measure/resource_index.h"

static uint64_t handle_hash(const struct device *device, uint32_t type, uint64_t handle)
{
    return hash_mix(hash_mix(ledger_hash_seed + type, (uintptr_t)device), handle);
}

static uint64_t record_handle_hash(const struct record *record)
{
    return handle_hash(record->device, record->type, record->handle);
}

static uint64_t record_hash(const struct record *record)
{
    return hash_mix(ledger_hash_seed, (uintptr_t)record);
}

static uint64_t resource_hash(const struct hash_node *node)
{
    const struct inventory_resource *counted = container_of(node, struct inventory_resource, node);
    return counted->by_record ? record_hash(counted->record) : record_handle_hash(counted->record);
}

static uint64_t object_hash(const struct hash_node *node)
{
    const struct resource_object *object = container_of(node, struct resource_object, node);
    return handle_hash(object->device, object->type, object->handle);
}

void resource_index_init(struct resource_index *index, struct labels *labels)
{
    *index = (struct resource_index){.pool.item_size = sizeof(struct inventory_resource),
                                     .labels = labels};
    hash_init(&index->resources, resource_hash);
    hash_init(&index->objects, object_hash);
}

void resource_index_clear(struct resource_index *index)
{
    hash_for_each (struct resource_object, object, &index->objects, node)
        memory_limit_free(index->labels->limit, object, sizeof(*object));
    hash_clear(&index->objects);
    hash_clear(&index->resources);
    memory_limit_clear(index->labels->limit, &index->pool);
}

/* The first part of the object with that record's handle, unless that has ended. */
static struct inventory_resource *index_find_first_part(const struct resource_index *index,
                                                        const struct record *record)
{
    hash_for_each_match (struct inventory_resource, counted, &index->resources,
                         record_handle_hash(record), node)
        if (!counted->by_record && counted->record->handle == record->handle &&
            counted->record->type == record->type && counted->record->device == record->device)
            return counted;
    return NULL;
}

static struct inventory_resource *index_find_at(const struct resource_index *index,
                                                const struct record *resource, uint64_t hash)
{
    hash_for_each_match (struct inventory_resource, counted, &index->resources, hash, node)
        if (counted->record == resource)
            return counted;
    return NULL;
}

struct inventory_resource *resource_index_find(const struct resource_index *index,
                                               const struct record *resource)
{
    return index_find_at(index, resource, record_handle_hash(resource))
               ?: index_find_at(index, resource, record_hash(resource));
}

struct resource_object *resource_index_find_object(const struct resource_index *index,
                                                   const struct record *record)
{
    if (!index->objects.count)
        return NULL;
    hash_for_each_match (struct resource_object, object, &index->objects,
                         record_handle_hash(record), node)
        if (object->handle == record->handle && object->type == record->type &&
            object->device == record->device)
            return object;
    return NULL;
}

static struct resource_object *object_new(struct resource_index *index,
                                          const struct inventory_resource *first)
{
    const struct record *record = first->record;
    struct resource_object *object = memory_limit_allocate(index->labels->limit, sizeof(*object));

    if (object) {
        *object = (struct resource_object){.device = record->device,
                                           .handle = record->handle,
                                           .type = record->type,
                                           .parts = 1,
                                           .number = first->number};
        hash_insert(&index->objects, &object->node, object_hash(&object->node));
    }
    return object;
}

/* Leaves `*object` NULL if no resource has that record's handle. False past the limit. */
static bool index_obtain_object(struct resource_index *index, const struct record *record,
                                struct resource_object **object)
{
    *object = resource_index_find_object(index, record);
    const struct inventory_resource *first = *object ? NULL : index_find_first_part(index, record);

    return !first || (*object = object_new(index, first));
}

struct inventory_resource *resource_index_add(struct resource_index *index,
                                              const struct record *record, uint64_t number)
{
    struct resource_object *object;
    uint8_t slot;
    struct inventory_resource *counted =
        index_obtain_object(index, record, &object)
            ? memory_limit_take(index->labels->limit, &index->pool, &slot)
            : NULL;
    if (!counted)
        return NULL;

    *counted = (struct inventory_resource){.record = record,
                                           .number = number & ((UINT64_C(1) << 48) - 1),
                                           .by_record = object != NULL,
                                           .slot = slot};
    if (object)
        object->parts++;
    hash_insert(&index->resources, &counted->node, resource_hash(&counted->node));
    return counted;
}

void resource_index_remove(struct resource_index *index, struct inventory_resource *counted)
{
    struct resource_object *object = resource_index_find_object(index, counted->record);

    if (object && --object->parts == 0) {
        labels_release(index->labels, object->lost_name);
        hash_remove(&index->objects, &object->node, object_hash(&object->node));
        memory_limit_free(index->labels->limit, object, sizeof(*object));
    }
    hash_remove(&index->resources, &counted->node, resource_hash(&counted->node));
    memory_limit_give_back(index->labels->limit, &index->pool, counted, counted->slot);
    hash_trim(&index->resources);
}

bool resource_index_keep_name(struct resource_index *index, const struct record *name)
{
    struct resource_object *object;

    if (!index_obtain_object(index, name, &object))
        return false;
    if (!object)
        return true;
    labels_release(index->labels, object->lost_name);
    object->lost_name = labels_obtain(index->labels, record_name(name), 0);
    return object->lost_name;
}

const char *resource_index_name(const struct resource_index *index,
                                const struct inventory_resource *counted)
{
    if (!counted->is_named)
        return NULL;
    const char *name = record_name(counted->record);
    const struct resource_object *object =
        name ? NULL : resource_index_find_object(index, counted->record);
    return object && object->lost_name ? object->lost_name->name : name;
}
