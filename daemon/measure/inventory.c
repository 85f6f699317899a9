#include "daemon/measure/inventory.h"

#include "daemon/base/side_table.h"
#include "daemon/ledger/api/overlap.h"

enum {
    /* A peer chooses how many siblings there are, so this caps the work for one record. */
    SIBLINGS_MAX = 64,
    /* Resources that are adopted get the numbers below this, and so precede every peak. */
    FIRST_NUMBER = 1 << 24,
    STEPS_PER_ITEM = 16,
};

/* A record of memory. */
struct reference {
    struct map_entry entry;
    struct list block_link;
    struct inventory_block *block;
};

void inventory_init(struct inventory *inventory, struct memory_limit *limit, struct site *unknown,
                    uint64_t began)
{
    *inventory = (struct inventory){.blocks.item_size = sizeof(struct inventory_block),
                                    .unknown = unknown,
                                    .began = began,
                                    .numbers = FIRST_NUMBER,
                                    .limit = limit};
    labels_init(&inventory->labels, limit);
    map_init(&inventory->references);
    resource_index_init(&inventory->resources, &inventory->labels);
    list_init(&inventory->stocks);
}

void inventory_clear(struct inventory *inventory)
{
    stock_release(inventory->peak.stock);
    resource_index_clear(&inventory->resources);
    memory_limit_clear(inventory->limit, &inventory->blocks);
    map_clear(&inventory->references);
    labels_clear(&inventory->labels);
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

/* NULL if it has none that the client may see. */
static const char *block_name(const struct inventory_block *block)
{
    if (block->label)
        return block->label->name;
    return block->is_named ? record_name(inventory_block_record(block)) : NULL;
}

/* ---- Stocks ---- */

struct stock *inventory_take_stock(struct inventory *inventory, struct stock *base)
{
    struct stock *stock = stock_new(inventory->limit, base);

    if (stock) {
        stock->moment = base ? base->moment : inventory->numbers;
        list_append(&inventory->stocks, &stock->link);
    }
    return stock;
}

void inventory_mark(struct inventory *inventory, uint64_t used)
{
    const bool is_peak = (compare_u64(used, inventory->peak.used)
                              ?: compare_u64(inventory->bound, inventory->peak.bound)) > 0;
    struct stock *stock = inventory->peak.stock;

    inventory->bound_high = max_u64(inventory->bound_high, inventory->bound);
    pool_candidates_mark(&inventory->candidates, inventory->bound, is_peak);
    if (!is_peak)
        return;

    inventory->peak.used = used;
    inventory->peak.bound = inventory->bound;
    if (stock && stock->references == 1 && !stock->count && !stock->is_incomplete) {
        stock->moment = inventory->numbers;
        return;
    }
    stock_release(stock);
    inventory->peak.stock = inventory_take_stock(inventory, NULL);
    inventory->incomplete |= !inventory->peak.stock;
}

static void block_copy(const struct inventory *inventory, const struct inventory_block *block,
                       struct stock *stock)
{
    if (block->ended || block->number > stock->moment ||
        (stock->only_new && inventory_block_record(block)->since <= inventory->began))
        return;
    stock_add(stock,
              (struct item){.kind = ITEM_BLOCK,
                            .number = block->number,
                            .block = block->number,
                            .size = block->size,
                            .bound = block->bound,
                            .site = block->site},
              block_name(block));
}

static bool resource_belongs_in(const struct inventory *inventory,
                                const struct inventory_resource *counted, const struct stock *stock)
{
    const uint64_t ended = counted->block->ended;

    if (counted->is_closed || counted->number > stock->moment || (ended && ended <= stock->moment))
        return false;
    if (!stock->only_new)
        return true;
    return counted->record->since > inventory->began &&
           (counted->is_evicted ? !counted->was_passed_over
                                : resource_counts(resource_of(counted->record)));
}

static void resource_copy(const struct inventory *inventory,
                          const struct inventory_resource *counted, struct stock *stock)
{
    if (!resource_belongs_in(inventory, counted, stock))
        return;

    const struct record *record = counted->record;
    const struct placement *placement = &resource_of(record)->placement;
    const struct resource_object *object =
        resource_index_find_object(&inventory->resources, record);
    const struct item item = {
        .kind = counted->spans ? ITEM_SPANNING_BUFFER : ITEM_RESOURCE,
        .number = counted->number,
        .block = counted->block->number,
        .object = object ? object->number : 0,
        .size = record->size,
        .offset = placement->offset,
        .site = counted->site,
        .image = image_shape_of(resource_of(record)),
        .purpose = (uint8_t)placement->purpose,
        .is_pool = counted->spans && device_has_pool_usage(record->device, placement->usage),
    };
    stock_add(stock, item, resource_index_name(&inventory->resources, counted));
}

bool inventory_fill_stock(struct inventory *inventory, struct stock *stock, struct slice *slice)
{
    while (list_is_linked(&stock->link) && !slice_spend(slice, STEPS_PER_ITEM)) {
        const struct inventory_block *block = pool_next(&inventory->blocks, &stock->block_cursor);
        const struct inventory_resource *counted =
            block ? NULL : pool_next(&inventory->resources.pool, &stock->resource_cursor);

        if (block)
            block_copy(inventory, block, stock);
        else if (counted)
            resource_copy(inventory, counted, stock);
        else
            list_remove(&stock->link);
    }
    return !list_is_linked(&stock->link);
}

/* ---- Resources ---- */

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
    uint32_t cursor = 0;
    for (struct inventory_block *block; (block = pool_next(&inventory->blocks, &cursor));)
        if (block->candidate == proven)
            block_measure(inventory, block);
}

static void block_free_if_unused(struct inventory *inventory, struct inventory_block *block)
{
    if (!block->ended || block->users)
        return;
    contents_clear(&block->contents, &inventory->labels);
    labels_release(&inventory->labels, block->label);
    memory_limit_give_back(inventory->limit, &inventory->blocks, block, block->slot);
}

void inventory_release_block(struct inventory *inventory, struct inventory_block *block)
{
    block->users--;
    block_free_if_unused(inventory, block);
}

static void resource_add(struct inventory *inventory, const struct record *record, uint64_t number,
                         struct site *site, bool named)
{
    const struct block_status status =
        record->block ? block_status(record->block) : (struct block_status){0};
    if (!status.memory || !record_is_block(status.memory))
        return;

    struct inventory_block *block = inventory_find_block(inventory, status.memory);
    struct inventory_resource *counted =
        block ? resource_index_add(&inventory->resources, record, number) : NULL;
    if (status.pooled)
        inventory_learn_pools(inventory);
    if (!counted) {
        inventory->incomplete = true;
        return;
    }
    counted->block = block;
    counted->site = site;
    counted->share = record->size;
    counted->is_named = named;
    counted->spans = resource_spans(resource_of(record), status.size);
    block->users++;
    block_measure(inventory, block);
}

void inventory_adopt(struct inventory *inventory, const struct record *resource, bool named)
{
    if (!resource_index_find(&inventory->resources, resource))
        resource_add(inventory, resource, ++inventory->adopted, inventory->unknown, named);
}

/* It ends as an item. */
static void resource_close(struct inventory *inventory, struct inventory_resource *counted)
{
    const struct resource_index *index = &inventory->resources;
    const struct resource_object *object = resource_index_find_object(index, counted->record);
    struct label *label = labels_obtain(&inventory->labels, resource_index_name(index, counted),
                                        (uint8_t)resource_of(counted->record)->placement.purpose);

    if (label)
        contents_add(&counted->block->contents, &inventory->labels, label,
                     object ? object->number : counted->number, counted->record->size);
    list_for_each (struct stock, stock, &inventory->stocks, link)
        if (pool_index(&index->pool, counted, counted->slot) >= stock->resource_cursor)
            resource_copy(inventory, counted, stock);
    counted->is_closed = true;
}

void inventory_evict(struct inventory *inventory, const struct eviction *eviction)
{
    struct inventory_resource *counted =
        resource_index_find(&inventory->resources, &eviction->resource->record);
    if (!counted) {
        inventory->incomplete |= inventory->is_adopting;
        return;
    }
    counted->is_evicted = true;
    counted->share = eviction->bytes;
    counted->was_passed_over = eviction->was_passed_over;
    /* The end of its block dates its own, so the rest can wait, unless others keep the block. */
    if (!counted->block->ended)
        resource_close(inventory, counted);
}

static void resource_remove(struct inventory *inventory, struct inventory_resource *counted)
{
    struct inventory_block *block = counted->block;

    if (!counted->is_closed)
        resource_close(inventory, counted);
    if (!block->ended)
        block_measure(inventory, block);
    resource_index_remove(&inventory->resources, counted);
    inventory_release_block(inventory, block);
}

/* ---- Memory ---- */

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

static struct inventory_block *block_new(struct inventory *inventory, uint64_t size,
                                         struct site *site)
{
    uint8_t slot;
    struct inventory_block *block = memory_limit_take(inventory->limit, &inventory->blocks, &slot);

    if (block) {
        *block = (struct inventory_block){.number = ++inventory->numbers,
                                          .size = size,
                                          .site = site,
                                          .is_named = true,
                                          .slot = slot};
        list_init(&block->references);
    }
    return block;
}

static void reference_add(struct inventory *inventory, const struct record *record,
                          struct site *site, bool named)
{
    const struct member *member = record->member;
    struct inventory_block *known = member ? block_of_siblings(inventory, member) : NULL;
    struct inventory_block *block = known ?: block_new(inventory, record->size, site);
    struct reference *reference =
        block ? side_table_obtain(&inventory->references, record, sizeof(*reference)) : NULL;

    if (!reference) {
        inventory->incomplete = true;
        if (block && !known)
            memory_limit_give_back(inventory->limit, &inventory->blocks, block, block->slot);
        return;
    }
    if (member && member_status(member).charged)
        block->size = member_status(member).layer_size;
    block->is_named &= named;
    reference->block = block;
    list_append(&block->references, &reference->block_link);
    block_measure(inventory, block);
}

static void reference_remove(struct inventory *inventory, struct reference *reference)
{
    struct inventory_block *block = reference->block;

    if (block->references.next == block->references.prev) {
        list_for_each (struct stock, stock, &inventory->stocks, link)
            if (pool_index(&inventory->blocks, block, block->slot) >= stock->block_cursor)
                block_copy(inventory, block, stock);
        block->ended = ++inventory->numbers;
    } else if (!block->label && block_name(block)) {
        block->label = labels_obtain(&inventory->labels, block_name(block), 0);
    }
    list_remove(&reference->block_link);
    side_table_remove(&inventory->references, side_table_owner(reference));
    block_measure(inventory, block);
    block_free_if_unused(inventory, block);
}

/* ---- Events ---- */

struct late_block {
    struct inventory *inventory;
    bool named;
};

/* Its stack is no longer known. */
static void late_block_add_resource(void *context, const struct resource *resource, uint64_t bytes)
{
    const struct late_block *late = context;
    struct inventory *inventory = late->inventory;

    (void)bytes;
    if (!resource_index_find(&inventory->resources, &resource->record))
        resource_add(inventory, &resource->record, ++inventory->numbers, inventory->unknown,
                     late->named);
}

void inventory_add(struct inventory *inventory, const struct record *record, struct site *site,
                   bool named)
{
    if (record->kind == RECORD_OBJECT && (record->flags & OBJECT_COUNTED)) {
        const struct block *block = block_of(record);
        if (!inventory_find_block(inventory, record))
            reference_add(inventory, record, site, named);
        /* A driver may report memory only after resources have been bound to it. */
        if (block && block_status(block).references == 1 && !inventory->is_adopting)
            block_walk(block, late_block_add_resource, &(struct late_block){inventory, named});
    } else if (record->kind == RECORD_RESOURCE) {
        resource_add(inventory, record, ++inventory->numbers, site, named);
    }
}

void inventory_note_ending(struct inventory *inventory, const struct record *record, bool named)
{
    if (record->kind == RECORD_RESOURCE && inventory->is_adopting)
        inventory_adopt(inventory, record, named);
    else if (record->kind == RECORD_NAME && named && *record_text(record))
        inventory->incomplete |= !resource_index_keep_name(&inventory->resources, record);
}

void inventory_remove(struct inventory *inventory, const struct record *record)
{
    struct reference *reference =
        record->kind == RECORD_OBJECT ? side_table_find(&inventory->references, record) : NULL;
    struct inventory_resource *counted =
        record->kind == RECORD_RESOURCE ? resource_index_find(&inventory->resources, record) : NULL;

    if (reference)
        reference_remove(inventory, reference);
    if (counted)
        resource_remove(inventory, counted);
}
