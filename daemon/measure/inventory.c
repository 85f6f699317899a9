#include "daemon/measure/inventory.h"

#include "daemon/base/side_table.h"

#include <string.h>

/* A peer chooses how many siblings there are, so this caps the work for one record. */
enum {
    SIBLINGS_MAX = 64
};

/* A record of memory. */
struct reference {
    struct map_entry entry;
    struct list block_link;
    struct inventory_block *block;
};

static uint64_t handle_hash(const struct record *record)
{
    const uint64_t device = hash_mix(ledger_hash_seed, device_status(record->device).serial);
    return hash_mix(hash_mix(device, record->type), record->handle);
}

static uint64_t record_hash(const struct record *record)
{
    return hash_mix(ledger_hash_seed, (uintptr_t)record);
}

static bool is_same_object(const struct record *a, const struct record *b)
{
    return a->handle == b->handle && a->type == b->type && a->device == b->device;
}

static uint64_t resource_hash(const struct hash_node *node)
{
    const struct inventory_resource *counted = container_of(node, struct inventory_resource, node);
    return counted->by_record ? record_hash(counted->record) : handle_hash(counted->record);
}

void inventory_init(struct inventory *inventory, struct memory_limit *limit, struct site *unknown)
{
    *inventory = (struct inventory){.limit = limit, .unknown = unknown};
    labels_init(&inventory->labels, limit);
    list_init(&inventory->blocks.living);
    list_init(&inventory->blocks.ended);
    list_init(&inventory->resources.living);
    list_init(&inventory->resources.ended);
    map_init(&inventory->references);
    hash_init(&inventory->index, resource_hash);
}

static void resource_free_if_unused(struct inventory *inventory, struct inventory_resource *counted)
{
    if (counted->record || list_is_linked(&counted->item.link))
        return;
    labels_release(&inventory->labels, counted->label);
    memory_limit_free(inventory->limit, counted, sizeof(*counted));
}

static void resources_unlist(struct inventory *inventory, struct list *resources)
{
    while (!list_is_empty(resources))
        resource_free_if_unused(
            inventory, container_of(list_shift(resources), struct inventory_resource, item.link));
}

static void blocks_free(struct inventory *inventory, struct list *blocks)
{
    list_for_each (struct inventory_block, block, blocks, item.link) {
        labels_release(&inventory->labels, block->label);
        memory_limit_free(inventory->limit, block, sizeof(*block));
    }
    list_init(blocks);
}

void inventory_clear(struct inventory *inventory)
{
    resources_unlist(inventory, &inventory->resources.living);
    resources_unlist(inventory, &inventory->resources.ended);
    hash_for_each (struct inventory_resource, counted, &inventory->index, node)
        memory_limit_free(inventory->limit, counted, sizeof(*counted));
    blocks_free(inventory, &inventory->blocks.living);
    blocks_free(inventory, &inventory->blocks.ended);
    map_clear(&inventory->references);
    hash_clear(&inventory->index);
    labels_clear(&inventory->labels);
}

void inventory_mark(struct inventory *inventory, uint64_t used)
{
    const bool is_peak = (compare_u64(used, inventory->peak.used)
                              ?: compare_u64(inventory->bound, inventory->peak.bound)) > 0;

    inventory->bound_high = max_u64(inventory->bound_high, inventory->bound);
    pool_candidates_mark(&inventory->candidates, inventory->bound, is_peak);
    if (!is_peak)
        return;

    inventory->peak.number = inventory->numbers;
    inventory->peak.used = used;
    inventory->peak.bound = inventory->bound;
    resources_unlist(inventory, &inventory->resources.ended);
    blocks_free(inventory, &inventory->blocks.ended);
}

static void item_begin(struct inventory *inventory, struct item_list *list, struct item *item,
                       uint64_t size, struct site *site)
{
    *item = (struct item){.number = ++inventory->numbers, .size = size, .site = site};
    list_append(&list->living, &item->link);
}

/* Returns whether it is kept, for having lived at the peak. */
static bool item_end(const struct inventory *inventory, struct item_list *list, struct item *item)
{
    list_remove(&item->link);
    if (item->number <= inventory->peak.number)
        list_append(&list->ended, &item->link);
    return list_is_linked(&item->link);
}

struct inventory_block *inventory_find_block(const struct inventory *inventory,
                                             const struct record *memory)
{
    const struct reference *reference = side_table_find(&inventory->references, memory);
    return reference ? reference->block : NULL;
}

const struct record *inventory_block_record(const struct inventory_block *block)
{
    return side_table_owner(container_of(block->references.next, struct reference, block_link));
}

const char *inventory_block_name(const struct inventory_block *block)
{
    if (block->label)
        return block->label->name;
    return block->is_named && !list_is_empty(&block->references)
               ? record_name(inventory_block_record(block))
               : NULL;
}

struct group_member inventory_resource_member(const struct inventory_resource *counted,
                                              struct amount amount)
{
    return (struct group_member){
        .name = counted->label->name,
        .purpose = counted->label->purpose,
        .image = counted->image,
        .own_size = counted->item.size,
        .site = site_if_known(counted->item.site),
        .count = amount.count,
        .size = amount.size,
        .since = counted->item.number,
    };
}

/* The part that stands for the object with that record's handle, or NULL. */
static struct inventory_resource *object_find(const struct inventory *inventory,
                                              const struct record *record)
{
    hash_for_each_match (struct inventory_resource, counted, &inventory->index, handle_hash(record),
                         node)
        if (!counted->by_record && is_same_object(counted->record, record))
            return counted;
    return NULL;
}

struct inventory_resource *inventory_find_resource(const struct inventory *inventory,
                                                   const struct record *resource)
{
    struct inventory_resource *first = object_find(inventory, resource);
    if (!first || first->record == resource)
        return first;

    hash_for_each_match (struct inventory_resource, counted, &inventory->index,
                         record_hash(resource), node)
        if (counted->record == resource)
            return counted;
    return NULL;
}

/* Processes that share memory bind the same things in it, so the one that binds most counts. */
static void block_measure(struct inventory *inventory, struct inventory_block *block)
{
    struct block_status most = {0};
    uint32_t count = 0;

    list_for_each (struct reference, reference, &block->references, block_link) {
        const struct block *own = block_of(side_table_owner(reference));
        if (own && block_status(own).bound > most.bound)
            most = block_status(own);
        if (++count == SIBLINGS_MAX)
            break;
    }

    /* In this order, so that an entry that keeps its bytes is not freed in between. */
    struct pool_candidate *candidate =
        most.lone_usage ? pool_candidates_add(&inventory->candidates, most.memory->device,
                                              most.lone_usage, most.bound, inventory->bound_high)
                        : NULL;
    if (block->candidate)
        block->candidate->bytes -= block->bound;
    block->candidate = candidate;
    inventory->bound += most.bound - block->bound;
    block->bound = most.bound;
}

/* Takes back what was counted as bound for buffers that have just turned out to be pools. */
static void inventory_learn_pools(struct inventory *inventory)
{
    const struct pool_candidate *proven = pool_candidates_find_proven(&inventory->candidates);
    if (!proven)
        return;

    inventory->bound_high = min_u64(inventory->bound_high, proven->high_without);
    inventory->peak.bound -= proven->bytes_at_peak;
    list_for_each (struct inventory_block, block, &inventory->blocks.living, item.link) {
        if (block->candidate != proven)
            continue;
        list_for_each (struct inventory_resource, counted, &block->resources, block_link)
            counted->is_pool = counted->spans;
        block_measure(inventory, block);
    }
}

/* Returns the label that is not kept: the resource's, or one that it displaced. Or NULL. */
static struct label *contents_add(struct contents *contents,
                                  const struct inventory_resource *counted)
{
    size_t place = 0;

    for (size_t i = 0; i < CONTENTS_NAMES_MAX; i++) {
        struct amount *amount = &contents->names[i].amount;
        if (contents->names[i].label == counted->label) {
            const bool is_new = contents->names[i].object != counted->object;
            contents->names[i].object = counted->object;
            contents->count += is_new;
            amount->count += is_new;
            amount->size = count_add(amount->size, counted->item.size);
            return counted->label;
        }
        place = amount->size < contents->names[place].amount.size ? i : place;
    }
    contents->count++;
    if (counted->item.size <= contents->names[place].amount.size)
        return counted->label;

    struct label *displaced = contents->names[place].label;
    contents->names[place].label = counted->label;
    contents->names[place].amount = (struct amount){1, counted->item.size};
    contents->names[place].object = counted->object;
    return displaced;
}

struct contents inventory_block_contents(const struct inventory_block *block)
{
    struct contents contents = block->departed;

    list_for_each (struct inventory_resource, counted, &block->resources, block_link)
        contents_add(&contents, counted);
    return contents;
}

static void resource_index(struct inventory *inventory, struct inventory_resource *counted)
{
    struct inventory_resource *first = object_find(inventory, counted->record);

    list_init(&counted->parts);
    counted->object = first ? first->object : counted->item.number;
    if (first) {
        list_append(&first->parts, &counted->parts);
        counted->by_record = counted->has_parts = first->has_parts = true;
    }
    hash_insert(&inventory->index, &counted->node, resource_hash(&counted->node));
}

static void resource_unindex(struct inventory *inventory, struct inventory_resource *counted)
{
    struct inventory_resource *next =
        container_of(counted->parts.next, struct inventory_resource, parts);

    hash_remove(&inventory->index, &counted->node, resource_hash(&counted->node));
    list_remove(&counted->parts);
    if (counted->by_record || next == counted)
        return;
    hash_remove(&inventory->index, &next->node, resource_hash(&next->node));
    next->by_record = false;
    hash_insert(&inventory->index, &next->node, resource_hash(&next->node));
}

static void resource_add(struct inventory *inventory, const struct record *record,
                         struct site *site, bool named)
{
    const char *name = named ? record_name(record) : NULL;
    const struct placement *placement = &resource_of(record)->placement;
    const struct block_status status = block_status(record->block);
    struct inventory_block *block = inventory_find_block(inventory, status.memory);
    struct inventory_resource *counted =
        block ? memory_limit_allocate(inventory->limit, sizeof(*counted)) : NULL;

    if (status.pooled)
        inventory_learn_pools(inventory);
    if (counted)
        counted->label = labels_obtain(&inventory->labels, name, (uint8_t)placement->purpose);
    if (!counted || !counted->label) {
        inventory->incomplete = true;
        memory_limit_free(inventory->limit, counted, sizeof(*counted));
        return;
    }

    counted->record = record;
    counted->block = block;
    counted->offset = placement->offset;
    counted->share = record->size;
    counted->image = image_shape_of(resource_of(record));
    counted->spans = resource_spans(resource_of(record), status.size);
    counted->is_pool = counted->spans && device_has_pool_usage(record->device, placement->usage);
    item_begin(inventory, &inventory->resources, &counted->item, record->size, site);
    resource_index(inventory, counted);
    list_append(&block->resources, &counted->block_link);
    block_measure(inventory, block);
}

/* It no longer lies in a block. */
static void resource_evict(struct inventory *inventory, struct inventory_resource *counted)
{
    list_remove(&counted->block_link);
    counted->label->references++;
    labels_release(&inventory->labels, contents_add(&counted->block->departed, counted));
    item_end(inventory, &inventory->resources, &counted->item);
}

static void resource_remove(struct inventory *inventory, struct inventory_resource *counted)
{
    if (list_is_linked(&counted->block_link)) {
        block_measure(inventory, counted->block);
        resource_evict(inventory, counted);
    }
    resource_unindex(inventory, counted);
    counted->record = NULL;
    resource_free_if_unused(inventory, counted);
}

static void resource_rename(struct inventory *inventory, struct inventory_resource *counted,
                            const char *name)
{
    struct label *label = labels_obtain(&inventory->labels, name, counted->label->purpose);

    inventory->incomplete |= !label;
    if (label) {
        labels_release(&inventory->labels, counted->label);
        counted->label = label;
    }
}

static void object_rename(struct inventory *inventory, const struct record *name)
{
    struct inventory_resource *first = object_find(inventory, name);
    if (!first || strcmp(first->label->name, record_text(name)) == 0)
        return;

    resource_rename(inventory, first, record_text(name));
    list_for_each (struct inventory_resource, counted, &first->parts, parts)
        resource_rename(inventory, counted, record_text(name));
}

/* The block that another reference to the same memory has made, or NULL. */
static struct inventory_block *block_of_siblings(const struct inventory *inventory,
                                                 const struct member *member)
{
    struct member *const *siblings;
    uint32_t count = member_siblings(member, &siblings);

    /* A large share group is matched later, and is nearly always one object. */
    if (!count)
        count = member_candidates(member, &siblings);
    for (uint32_t i = 0; i < min_u64(count, SIBLINGS_MAX); i++) {
        const struct record *record = member_status(siblings[i]).record;
        struct inventory_block *block = record ? inventory_find_block(inventory, record) : NULL;
        if (block)
            return block;
    }
    return NULL;
}

static void reference_add(struct inventory *inventory, const struct record *record,
                          struct site *site, bool named)
{
    const struct member *member = record->member;
    struct inventory_block *known = member ? block_of_siblings(inventory, member) : NULL;
    struct inventory_block *block =
        known ?: memory_limit_allocate(inventory->limit, sizeof(*block));
    struct reference *reference =
        block ? side_table_obtain(&inventory->references, record, sizeof(*reference)) : NULL;

    if (!reference) {
        inventory->incomplete = true;
        memory_limit_free(inventory->limit, known ? NULL : block, sizeof(*block));
        return;
    }
    if (!known) {
        list_init(&block->references);
        list_init(&block->resources);
        block->is_named = true;
        item_begin(inventory, &inventory->blocks, &block->item, record->size, site);
    }
    if (member && member_status(member).charged)
        block->item.size = member_status(member).layer_size;
    block->is_named &= named;
    reference->block = block;
    list_append(&block->references, &reference->block_link);
}

static void reference_remove(struct inventory *inventory, struct reference *reference)
{
    struct inventory_block *block = reference->block;

    list_remove(&reference->block_link);
    side_table_remove(&inventory->references, side_table_owner(reference));
    const bool last = list_is_empty(&block->references);
    list_for_each (struct inventory_resource, counted, &block->resources, block_link)
        if (last || !counted->record->block)
            resource_evict(inventory, counted);
    block_measure(inventory, block);
    if (!last)
        return;

    for (size_t i = 0; i < CONTENTS_NAMES_MAX; i++)
        labels_release(&inventory->labels, block->departed.names[i].label);
    if (!item_end(inventory, &inventory->blocks, &block->item))
        memory_limit_free(inventory->limit, block, sizeof(*block));
}

struct adoption {
    struct inventory *inventory;
    bool named;
};

/* Its stack is no longer known. */
static void resource_adopt(void *context, const struct resource *resource, uint64_t bytes)
{
    const struct adoption *adoption = context;

    (void)bytes;
    if (!inventory_find_resource(adoption->inventory, &resource->record))
        resource_add(adoption->inventory, &resource->record, adoption->inventory->unknown,
                     adoption->named);
}

void inventory_add(struct inventory *inventory, const struct record *record, struct site *site,
                   bool named)
{
    if (record->kind == RECORD_OBJECT && (record->flags & OBJECT_COUNTED)) {
        const struct block *block = block_of(record);
        if (!inventory_find_block(inventory, record))
            reference_add(inventory, record, site, named);
        /* A driver may report memory only after resources have been bound to it. */
        if (block && block_status(block).references == 1)
            block_walk(block, resource_adopt, &(struct adoption){inventory, named});
    } else if (record->kind == RECORD_RESOURCE && record->block &&
               record_is_block(block_status(record->block).memory)) {
        resource_add(inventory, record, site, named);
    } else if (record->kind == RECORD_NAME && named && record_text(record)[0]) {
        object_rename(inventory, record);
    }
}

static void resource_note_share(void *inventory, const struct resource *resource, uint64_t bytes)
{
    struct inventory_resource *counted = inventory_find_resource(inventory, &resource->record);

    if (counted) {
        counted->share = bytes;
        counted->was_passed_over = !resource_counts(resource);
    }
}

void inventory_note_ending(struct inventory *inventory, const struct record *memory)
{
    const struct block *block = block_of(memory);
    struct inventory_block *counted = inventory_find_block(inventory, memory);

    if (block && block_status(block).references == 1)
        block_walk(block, resource_note_share, inventory);
    /* Only what lived at the peak is kept past its end. */
    if (counted && !counted->label && counted->item.number <= inventory->peak.number &&
        inventory_block_name(counted))
        counted->label = labels_obtain(&inventory->labels, inventory_block_name(counted), 0);
}

void inventory_remove(struct inventory *inventory, const struct record *record)
{
    struct reference *reference =
        record->kind == RECORD_OBJECT ? side_table_find(&inventory->references, record) : NULL;
    struct inventory_resource *counted =
        record->kind == RECORD_RESOURCE ? inventory_find_resource(inventory, record) : NULL;

    if (reference)
        reference_remove(inventory, reference);
    if (counted)
        resource_remove(inventory, counted);
}
