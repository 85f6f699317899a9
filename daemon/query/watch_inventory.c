#include "daemon/query/watch_inventory.h"

#include "daemon/base/annex.h"
#include "daemon/ledger/block.h"
#include "daemon/ledger/family.h"
#include "daemon/ledger/record.h"

#include <stdlib.h>

/* Peers choose how many there are of these, so no walk goes further. */
enum {
    PLANES_MAX = 4,
    FELLOWS_MAX = 64,
};

/* A record of memory. */
struct reference {
    struct annex annex;
    struct list holding_link;
    struct holding *holding;
};

static uint64_t handle_hash(const struct record *record)
{
    return hash_mix(hash_mix(ledger_hash_seed, record->device->serial), record->handle);
}

static bool is_same_object(const struct record *a, const struct record *b)
{
    return a->handle == b->handle && a->type == b->type && a->device == b->device;
}

static uint64_t resident_hash(const struct hash_node *node)
{
    return handle_hash(container_of(node, struct resident, node)->record);
}

void inventory_init(struct inventory *inventory, struct budget *budget)
{
    *inventory = (struct inventory){.budget = budget};
    labels_init(&inventory->labels, budget);
    list_init(&inventory->holdings.living);
    list_init(&inventory->holdings.ended);
    list_init(&inventory->residents.living);
    list_init(&inventory->residents.ended);
    annexes_init(&inventory->references);
    hash_init(&inventory->by_handle, resident_hash);
}

static void resident_free_if_unused(struct inventory *inventory, struct resident *resident)
{
    if (resident->record || list_is_linked(&resident->item.link))
        return;
    labels_release(&inventory->labels, resident->label);
    budget_free(inventory->budget, resident, sizeof(*resident));
}

static void residents_unshelve(struct inventory *inventory, struct list *residents)
{
    while (!list_is_empty(residents))
        resident_free_if_unused(inventory,
                                container_of(list_shift(residents), struct resident, item.link));
}

static void holdings_free(struct inventory *inventory, struct list *holdings)
{
    list_for_each (struct holding, holding, holdings, item.link)
        budget_free(inventory->budget, holding, sizeof(*holding));
    list_init(holdings);
}

void inventory_clear(struct inventory *inventory)
{
    residents_unshelve(inventory, &inventory->residents.living);
    residents_unshelve(inventory, &inventory->residents.ended);
    for (size_t bucket = 0; bucket <= inventory->by_handle.mask; bucket++)
        hash_for_each_match (struct resident, resident, &inventory->by_handle, bucket, node)
            budget_free(inventory->budget, resident, sizeof(*resident));
    holdings_free(inventory, &inventory->holdings.living);
    holdings_free(inventory, &inventory->holdings.ended);
    annexes_clear(&inventory->references);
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
    residents_unshelve(inventory, &inventory->residents.ended);
    holdings_free(inventory, &inventory->holdings.ended);
}

static void item_shelve(struct inventory *inventory, struct shelf *shelf, struct item *item,
                        uint64_t size, struct site *site)
{
    *item = (struct item){.number = ++inventory->numbers, .size = size, .site = site};
    list_append(&shelf->living, &item->link);
}

/* Returns whether it is kept, for having lived at the peak. */
static bool item_end(const struct inventory *inventory, struct shelf *shelf, struct item *item)
{
    list_remove(&item->link);
    if (item->number <= inventory->peak.number)
        list_append(&shelf->ended, &item->link);
    return list_is_linked(&item->link);
}

struct holding *inventory_holding(const struct inventory *inventory, const struct record *memory)
{
    const struct reference *reference = annex_find(&inventory->references, memory);
    return reference ? reference->holding : NULL;
}

struct resident *inventory_resident(const struct inventory *inventory,
                                    const struct record *resource)
{
    hash_for_each_match (struct resident, resident, &inventory->by_handle, handle_hash(resource),
                         node)
        if (resident->record == resource)
            return resident;
    return NULL;
}

/* Processes that share memory bind the same things in it, so the one that binds most counts. */
static void holding_measure(struct inventory *inventory, struct holding *holding)
{
    uint64_t bound = 0;
    uint32_t count = 0;

    list_for_each (struct reference, reference, &holding->references, holding_link) {
        bound = max_u64(bound, block_bound(reference->annex.owner));
        if (++count == FELLOWS_MAX)
            break;
    }
    inventory->bound += bound - holding->bound;
    holding->bound = bound;
}

/* Returns the label that it has no more use for, which may be the resident's, or NULL. */
static struct label *contents_add(struct contents *contents, const struct resident *resident)
{
    size_t place = 0;

    contents->count += !resident->further_plane;
    for (size_t i = 0; i < CONTENTS_NAMES_MAX; i++) {
        struct tally *tally = &contents->names[i].tally;
        if (contents->names[i].label == resident->label) {
            tally->count += !resident->further_plane;
            tally->size = count_add(tally->size, resident->item.size);
            return resident->label;
        }
        place = tally->size < contents->names[place].tally.size ? i : place;
    }
    if (resident->item.size <= contents->names[place].tally.size)
        return resident->label;

    struct label *displaced = contents->names[place].label;
    contents->names[place].label = resident->label;
    contents->names[place].tally = (struct tally){!resident->further_plane, resident->item.size};
    return displaced;
}

struct contents holding_contents(const struct holding *holding)
{
    struct contents contents = holding->departed;

    list_for_each (struct resident, resident, &holding->residents, holding_link)
        contents_add(&contents, resident);
    return contents;
}

static void resident_add(struct inventory *inventory, const struct record *record,
                         struct site *site, bool named)
{
    const char *name = named ? record_name(record) : NULL;
    const struct placement *placement = &resource_of(record)->placement;
    struct holding *holding = inventory_holding(inventory, record->block->memory);
    uint32_t planes = 0;

    hash_for_each_match (struct resident, other, &inventory->by_handle, handle_hash(record), node)
        planes += other->record->handle == record->handle;
    struct resident *resident = holding && planes < PLANES_MAX
                                    ? budget_allocate(inventory->budget, sizeof(*resident))
                                    : NULL;
    if (resident)
        resident->label = labels_obtain(&inventory->labels, name, (uint8_t)placement->purpose);
    if (!resident || !resident->label) {
        inventory->incomplete = true;
        budget_free(inventory->budget, resident, sizeof(*resident));
        return;
    }

    hash_for_each_match (struct resident, other, &inventory->by_handle, handle_hash(record), node)
        resident->further_plane |= is_same_object(other->record, record);
    resident->record = record;
    resident->holding = holding;
    resident->offset = placement->offset;
    resident->spans =
        resource_spans(record->type, placement->offset, record->size, record->block->size);
    item_shelve(inventory, &inventory->residents, &resident->item, record->size, site);
    hash_insert(&inventory->by_handle, &resident->node, handle_hash(record));
    list_append(&holding->residents, &resident->holding_link);
    holding_measure(inventory, holding);
}

/* It no longer lies in a block. */
static void resident_evict(struct inventory *inventory, struct resident *resident)
{
    list_remove(&resident->holding_link);
    resident->label->references++;
    labels_release(&inventory->labels, contents_add(&resident->holding->departed, resident));
    item_end(inventory, &inventory->residents, &resident->item);
}

static void resident_remove(struct inventory *inventory, struct resident *resident)
{
    if (list_is_linked(&resident->holding_link)) {
        holding_measure(inventory, resident->holding);
        resident_evict(inventory, resident);
    }
    hash_remove(&inventory->by_handle, &resident->node, handle_hash(resident->record));
    resident->record = NULL;
    resident_free_if_unused(inventory, resident);
}

static void residents_rename(struct inventory *inventory, const struct record *name)
{
    hash_for_each_match (struct resident, resident, &inventory->by_handle, handle_hash(name),
                         node) {
        if (!is_same_object(resident->record, name))
            continue;
        struct label *label =
            labels_obtain(&inventory->labels, name->name->text, resident->label->purpose);
        inventory->incomplete |= !label;
        if (label) {
            labels_release(&inventory->labels, resident->label);
            resident->label = label;
        }
    }
}

/* The holding that another reference to the same memory has made, or NULL. */
static struct holding *holding_of_fellows(const struct inventory *inventory,
                                          const struct member *member)
{
    struct member *const *fellows;
    uint32_t count = member_fellows(member, &fellows);

    /* A large family is matched later, and is nearly always one object. */
    if (!count) {
        fellows = member->family->members;
        count = member->family->count;
    }
    for (uint32_t i = 0; i < min_u64(count, FELLOWS_MAX); i++) {
        struct holding *holding =
            fellows[i]->record ? inventory_holding(inventory, fellows[i]->record) : NULL;
        if (holding)
            return holding;
    }
    return NULL;
}

static void reference_add(struct inventory *inventory, const struct record *record,
                          struct site *site)
{
    const struct member *member = record->member;
    struct holding *known = member ? holding_of_fellows(inventory, member) : NULL;
    struct holding *holding = known ?: budget_allocate(inventory->budget, sizeof(*holding));
    struct reference *reference =
        holding ? annex_obtain(&inventory->references, record, sizeof(*reference)) : NULL;

    if (!reference) {
        inventory->incomplete = true;
        budget_free(inventory->budget, known ? NULL : holding, sizeof(*holding));
        return;
    }
    if (!known) {
        list_init(&holding->references);
        list_init(&holding->residents);
        item_shelve(inventory, &inventory->holdings, &holding->item, record->size, site);
    }
    if (member && member->charge.stake)
        holding->item.size = member->charge.layer_size;
    reference->holding = holding;
    list_append(&holding->references, &reference->holding_link);
}

static void reference_remove(struct inventory *inventory, struct reference *reference)
{
    struct holding *holding = reference->holding;

    list_remove(&reference->holding_link);
    annex_free(&inventory->references, reference);
    const bool last = list_is_empty(&holding->references);
    list_for_each (struct resident, resident, &holding->residents, holding_link)
        if (last || !resident->record->block)
            resident_evict(inventory, resident);
    holding_measure(inventory, holding);
    if (!last)
        return;

    for (size_t i = 0; i < CONTENTS_NAMES_MAX; i++)
        labels_release(&inventory->labels, holding->departed.names[i].label);
    if (!item_end(inventory, &inventory->holdings, &holding->item))
        budget_free(inventory->budget, holding, sizeof(*holding));
}

struct adoption {
    struct inventory *inventory;
    struct site *site;
    bool named;
};

static void resident_adopt(void *context, struct resource *resource, uint64_t bytes)
{
    const struct adoption *adoption = context;

    (void)bytes;
    if (!inventory_resident(adoption->inventory, &resource->record))
        resident_add(adoption->inventory, &resource->record, adoption->site, adoption->named);
}

void inventory_add(struct inventory *inventory, const struct record *record, struct site *site,
                   bool named)
{
    if (record->kind == RECORD_OBJECT && (record->flags & OBJECT_COUNTED)) {
        const struct block *block = block_of(record);
        if (!inventory_holding(inventory, record))
            reference_add(inventory, record, site);
        /* A driver may report memory only after resources have been bound to it. */
        if (block && block->references == 1)
            block_walk(block, resident_adopt, &(struct adoption){inventory, site, named});
    } else if (record->kind == RECORD_RESOURCE && record->block &&
               record_is_block(record->block->memory)) {
        resident_add(inventory, record, site, named);
    } else if (record->kind == RECORD_NAME && named && record->name->text[0]) {
        residents_rename(inventory, record);
    }
}

void inventory_remove(struct inventory *inventory, const struct record *record)
{
    struct reference *reference =
        record->kind == RECORD_OBJECT ? annex_find(&inventory->references, record) : NULL;
    struct resident *resident =
        record->kind == RECORD_RESOURCE ? inventory_resident(inventory, record) : NULL;

    if (reference)
        reference_remove(inventory, reference);
    if (resident)
        resident_remove(inventory, resident);
}
