#include "daemon/measure/inventory.h"

#include "daemon/base/side_table.h"

/* A peer chooses how many planes and siblings there are, so these cap the work for one record. */
enum {
    PLANES_MAX = 4,
    SIBLINGS_MAX = 64,
};

/* A record of memory. */
struct reference {
    struct map_entry entry;
    struct list block_link;
    struct inventory_block *block;
};

static uint64_t handle_hash(const struct record *record)
{
    return hash_mix(hash_mix(ledger_hash_seed, device_status(record->device).serial),
                    record->handle);
}

static bool is_same_object(const struct record *a, const struct record *b)
{
    return a->handle == b->handle && a->type == b->type && a->device == b->device;
}

static uint64_t resource_hash(const struct hash_node *node)
{
    return handle_hash(container_of(node, struct inventory_resource, node)->record);
}

void inventory_init(struct inventory *inventory, struct memory_limit *limit)
{
    *inventory = (struct inventory){.limit = limit};
    labels_init(&inventory->labels, limit);
    list_init(&inventory->blocks.living);
    list_init(&inventory->blocks.ended);
    list_init(&inventory->resources.living);
    list_init(&inventory->resources.ended);
    map_init(&inventory->references);
    hash_init(&inventory->by_handle, resource_hash);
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
    list_for_each (struct inventory_block, block, blocks, item.link)
        memory_limit_free(inventory->limit, block, sizeof(*block));
    list_init(blocks);
}

void inventory_clear(struct inventory *inventory)
{
    resources_unlist(inventory, &inventory->resources.living);
    resources_unlist(inventory, &inventory->resources.ended);
    hash_for_each (struct inventory_resource, counted, &inventory->by_handle, node)
        memory_limit_free(inventory->limit, counted, sizeof(*counted));
    blocks_free(inventory, &inventory->blocks.living);
    blocks_free(inventory, &inventory->blocks.ended);
    map_clear(&inventory->references);
    hash_clear(&inventory->by_handle);
    labels_clear(&inventory->labels);
}

void inventory_mark(struct inventory *inventory, uint64_t used)
{
    inventory->bound_high = max_u64(inventory->bound_high, inventory->bound);
    if ((compare_u64(used, inventory->peak.used)
             ?: compare_u64(inventory->bound, inventory->peak.bound)) <= 0)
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

struct inventory_resource *inventory_find_resource(const struct inventory *inventory,
                                                   const struct record *resource)
{
    hash_for_each_match (struct inventory_resource, counted, &inventory->by_handle,
                         handle_hash(resource), node)
        if (counted->record == resource)
            return counted;
    return NULL;
}

/* Processes that share memory bind the same things in it, so the one that binds most counts. */
static void block_measure(struct inventory *inventory, struct inventory_block *block)
{
    uint64_t bound = 0;
    uint32_t count = 0;

    list_for_each (struct reference, reference, &block->references, block_link) {
        const struct block *own = block_of(side_table_owner(reference));
        bound = max_u64(bound, own ? block_status(own).bound : 0);
        if (++count == SIBLINGS_MAX)
            break;
    }
    inventory->bound += bound - block->bound;
    block->bound = bound;
}

/* Returns the label that is not kept: the resource's, or one that it displaced. Or NULL. */
static struct label *contents_add(struct contents *contents,
                                  const struct inventory_resource *counted)
{
    size_t place = 0;

    contents->count += !counted->further_plane;
    for (size_t i = 0; i < CONTENTS_NAMES_MAX; i++) {
        struct amount *amount = &contents->names[i].amount;
        if (contents->names[i].label == counted->label) {
            amount->count += !counted->further_plane;
            amount->size = count_add(amount->size, counted->item.size);
            return counted->label;
        }
        place = amount->size < contents->names[place].amount.size ? i : place;
    }
    if (counted->item.size <= contents->names[place].amount.size)
        return counted->label;

    struct label *displaced = contents->names[place].label;
    contents->names[place].label = counted->label;
    contents->names[place].amount = (struct amount){!counted->further_plane, counted->item.size};
    return displaced;
}

struct contents inventory_block_contents(const struct inventory_block *block)
{
    struct contents contents = block->departed;

    list_for_each (struct inventory_resource, counted, &block->resources, block_link)
        contents_add(&contents, counted);
    return contents;
}

static void resource_add(struct inventory *inventory, const struct record *record,
                         struct site *site, bool named)
{
    const char *name = named ? record_name(record) : NULL;
    const struct placement *placement = &resource_of(record)->placement;
    struct inventory_block *block =
        inventory_find_block(inventory, block_status(record->block).memory);
    uint32_t planes = 0;

    hash_for_each_match (struct inventory_resource, other, &inventory->by_handle,
                         handle_hash(record), node)
        planes += other->record->handle == record->handle;
    struct inventory_resource *counted =
        block && planes < PLANES_MAX ? memory_limit_allocate(inventory->limit, sizeof(*counted))
                                     : NULL;
    if (counted)
        counted->label = labels_obtain(&inventory->labels, name, (uint8_t)placement->purpose);
    if (!counted || !counted->label) {
        inventory->incomplete = true;
        memory_limit_free(inventory->limit, counted, sizeof(*counted));
        return;
    }

    hash_for_each_match (struct inventory_resource, other, &inventory->by_handle,
                         handle_hash(record), node)
        counted->further_plane |= is_same_object(other->record, record);
    counted->record = record;
    counted->block = block;
    counted->offset = placement->offset;
    counted->spans = resource_spans(resource_of(record), block_status(record->block).size);
    item_begin(inventory, &inventory->resources, &counted->item, record->size, site);
    hash_insert(&inventory->by_handle, &counted->node, handle_hash(record));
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
    hash_remove(&inventory->by_handle, &counted->node, handle_hash(counted->record));
    counted->record = NULL;
    resource_free_if_unused(inventory, counted);
}

static void resources_rename(struct inventory *inventory, const struct record *name)
{
    hash_for_each_match (struct inventory_resource, counted, &inventory->by_handle,
                         handle_hash(name), node) {
        if (!is_same_object(counted->record, name))
            continue;
        struct label *label =
            labels_obtain(&inventory->labels, record_text(name), counted->label->purpose);
        inventory->incomplete |= !label;
        if (label) {
            labels_release(&inventory->labels, counted->label);
            counted->label = label;
        }
    }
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
                          struct site *site)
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
        item_begin(inventory, &inventory->blocks, &block->item, record->size, site);
    }
    if (member && member_status(member).charged)
        block->item.size = member_status(member).layer_size;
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
    struct site *site;
    bool named;
};

static void resource_adopt(void *context, const struct resource *resource, uint64_t bytes)
{
    const struct adoption *adoption = context;

    (void)bytes;
    if (!inventory_find_resource(adoption->inventory, &resource->record))
        resource_add(adoption->inventory, &resource->record, adoption->site, adoption->named);
}

void inventory_add(struct inventory *inventory, const struct record *record, struct site *site,
                   bool named)
{
    if (record->kind == RECORD_OBJECT && (record->flags & OBJECT_COUNTED)) {
        const struct block *block = block_of(record);
        if (!inventory_find_block(inventory, record))
            reference_add(inventory, record, site);
        /* A driver may report memory only after resources have been bound to it. */
        if (block && block_status(block).references == 1)
            block_walk(block, resource_adopt, &(struct adoption){inventory, site, named});
    } else if (record->kind == RECORD_RESOURCE && record->block &&
               record_is_block(block_status(record->block).memory)) {
        resource_add(inventory, record, site, named);
    } else if (record->kind == RECORD_NAME && named && record_text(record)[0]) {
        resources_rename(inventory, record);
    }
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
