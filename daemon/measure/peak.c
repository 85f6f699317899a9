/* Adds up what an inventory had at its peak, for a report. */
#include "daemon/measure/inventory.h"

#include <stdlib.h>

struct sweep {
    const struct inventory *inventory;
    const struct inventory_resource **resources; /* of the peak, block by block */
    size_t count;
    struct site *unknown;
    uint64_t left; /* of the peak's bytes, those that no site has yet */
    uint64_t bound;
};

typedef void item_visitor(struct sweep *sweep, struct item *item);

/* Visits those on a list that lived at the peak. */
static void sweep_list(struct sweep *sweep, const struct item_list *list, item_visitor *visit)
{
    list_for_each (struct item, item, &list->living, link) {
        if (item->number > sweep->inventory->peak.number)
            break;
        visit(sweep, item);
    }
    list_for_each (struct item, item, &list->ended, link)
        visit(sweep, item);
}

static void resource_count(struct sweep *sweep, struct item *item)
{
    (void)sweep;
    container_of(item, struct inventory_resource, item)->block->count++;
}

static void block_reserve(struct sweep *sweep, struct item *item)
{
    struct inventory_block *block = container_of(item, struct inventory_block, item);

    block->first = sweep->count;
    sweep->count += block->count;
    block->count = 0;
}

static void resource_enter(struct sweep *sweep, struct item *item)
{
    const struct inventory_resource *counted = container_of(item, struct inventory_resource, item);
    sweep->resources[counted->block->first + counted->block->count++] = counted;
}

static struct extent extent_of(const struct inventory_resource *counted)
{
    return (struct extent){counted->offset, counted->item.size};
}

/* Buffers that span their block come last. */
static int resource_compare(const void *a, const void *b)
{
    const struct inventory_resource *one = *(const struct inventory_resource *const *)a;
    const struct inventory_resource *other = *(const struct inventory_resource *const *)b;

    return compare_u64(one->spans, other->spans)
               ?: extent_compare(extent_of(one), extent_of(other))
                  ?: compare_u64(one->item.number, other->item.number);
}

/* Gives no more than is left: the ledger may have found two blocks to be one object. */
static void sweep_give(struct sweep *sweep, struct site *site, uint64_t bytes)
{
    bytes = min_u64(bytes, sweep->left);
    site->at_peak += bytes;
    sweep->left -= bytes;
}

static void block_share_out(struct sweep *sweep, struct item *item)
{
    struct inventory_block *block = container_of(item, struct inventory_block, item);
    const struct inventory_resource **resources = sweep->resources + block->first;
    uint64_t reached = 0;
    uint64_t given = 0;

    qsort(resources, block->count, sizeof(void *), resource_compare);
    /* Buffers that span it are passed over if anything came before them. */
    for (size_t i = 0; i < block->count && resources[i]->spans == resources[0]->spans; i++) {
        const struct inventory_resource *counted = resources[i];
        const uint64_t bytes = extent_take(extent_of(counted), item->size, &reached);
        struct amount *amount = &counted->label->amounts[LABEL_AT_PEAK];

        amount->count += !counted->further_plane;
        amount->size += bytes;
        sweep->bound += bytes;
        if (counted->item.site != sweep->unknown) {
            sweep_give(sweep, counted->item.site, bytes);
            given += bytes;
        }
    }
    sweep_give(sweep, item->site, item->size - given);
    block->count = 0;
}

void peak_report(struct inventory *inventory, struct site *unknown, Wire__WatchReport *report,
                 struct arena *arena)
{
    const size_t most = inventory->by_handle.count + list_length(&inventory->resources.ended);
    struct sweep sweep = {
        .inventory = inventory,
        .resources = arena_array(arena, most + 1, sizeof(void *)),
        .unknown = unknown,
        .left = report->peak,
    };
    if (!sweep.resources)
        return;

    sweep_list(&sweep, &inventory->resources, resource_count);
    sweep_list(&sweep, &inventory->blocks, block_reserve);
    sweep_list(&sweep, &inventory->resources, resource_enter);
    sweep_list(&sweep, &inventory->blocks, block_share_out);
    sweep_give(&sweep, unknown, sweep.left);

    report->n_at_peak = labels_report(&inventory->labels, LABEL_AT_PEAK, &report->at_peak, arena);
    report->n_undestroyed =
        labels_report(&inventory->labels, LABEL_UNDESTROYED, &report->undestroyed, arena);
    report->bound_at_peak = sweep.bound;
    report->bound_peak = max_u64(inventory->bound_high, sweep.bound);
    /* A peak that lay among folded changes was never seen. */
    report->resources_incomplete |= inventory->incomplete || inventory->peak.used < report->peak;
}
