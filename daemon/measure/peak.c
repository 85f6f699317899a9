/* Adds up what an inventory had at its peak, for a report. */
#include "daemon/measure/inventory.h"
#include "proto/figures.h"

#include <stdlib.h>

struct peak_sum {
    const struct inventory *inventory;
    const struct inventory_resource **resources; /* of the peak, block by block */
    size_t count;
    struct holdings holdings;
    struct map objects; /* those of several parts that have been counted */
    uint64_t left;      /* of the peak's bytes, those that no site has yet */
    uint64_t bound, pooled;
};

typedef void item_visitor(struct peak_sum *sum, struct item *item);

/* Visits those on a list that lived at the peak. */
static void peak_sum_visit(struct peak_sum *sum, const struct item_list *list, item_visitor *visit)
{
    list_for_each (struct item, item, &list->living, link) {
        if (item->number > sum->inventory->peak.number)
            break;
        visit(sum, item);
    }
    list_for_each (struct item, item, &list->ended, link)
        visit(sum, item);
}

static void resource_count(struct peak_sum *sum, struct item *item)
{
    (void)sum;
    container_of(item, struct inventory_resource, item)->block->count++;
}

static void block_reserve(struct peak_sum *sum, struct item *item)
{
    struct inventory_block *block = container_of(item, struct inventory_block, item);

    block->first = sum->count;
    sum->count += block->count;
    block->count = 0;
}

static void resource_enter(struct peak_sum *sum, struct item *item)
{
    const struct inventory_resource *counted = container_of(item, struct inventory_resource, item);
    sum->resources[counted->block->first + counted->block->count++] = counted;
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
static void peak_sum_give(struct peak_sum *sum, struct site *site, uint64_t bytes)
{
    bytes = min_u64(bytes, sum->left);
    site->at_peak += bytes;
    sum->left -= bytes;
}

/* Whether this is the first part of its object. */
static bool peak_sum_meets(struct peak_sum *sum, const struct inventory_resource *counted)
{
    if (!counted->has_parts)
        return true;
    return !map_find(&sum->objects, counted->object) &&
           map_obtain(&sum->objects, counted->object, sizeof(struct map_entry));
}

static void block_share_out(struct peak_sum *sum, struct item *item)
{
    struct inventory_block *block = container_of(item, struct inventory_block, item);
    const struct inventory_resource **resources = sum->resources + block->first;
    uint64_t reached = 0;
    uint64_t given = 0;

    qsort(resources, block->count, sizeof(void *), resource_compare);
    const struct inventory_resource *last = block->count ? resources[block->count - 1] : NULL;
    const bool has_pool = last && last->spans && (last->is_pool || !resources[0]->spans);

    for (size_t i = 0; i < block->count && !(has_pool && resources[i]->spans); i++) {
        const struct inventory_resource *counted = resources[i];
        const uint64_t bytes = extent_take(extent_of(counted), item->size, &reached);
        const struct amount share = {peak_sum_meets(sum, counted), bytes};
        const struct group_member member = inventory_resource_member(counted, share);
        struct amount *amount = &counted->label->amounts[LABEL_AT_PEAK];

        amount->count += share.count;
        amount->size += share.size;
        resource_groups_add(&sum->holdings.resources, &member);
        peak_sum_give(sum, counted->item.site, bytes);
        given += bytes;
    }
    peak_sum_give(sum, item->site, item->size - given);
    holdings_add_memory(&sum->holdings.blocks, inventory_block_name(block), item->size, item->site);
    sum->bound += given;
    sum->pooled += has_pool ? item->size - given : 0;
    block->count = 0;
}

static size_t undestroyed_report(const struct inventory *inventory, struct sites *sites,
                                 Wire__ResourceGroup ***out, struct arena *arena)
{
    struct resource_groups groups = resource_groups_new(arena, inventory->labels.kept, true);

    hash_for_each (const struct label, label, &inventory->labels.table, node) {
        const struct amount amount = label->amounts[LABEL_UNDESTROYED];
        const struct group_member member = {.name = label->name,
                                            .purpose = label->purpose,
                                            .count = amount.count,
                                            .size = amount.size};
        if (amount.count && !arena->failed)
            resource_groups_add(&groups, &member);
    }
    return groups_report(&groups, sites, out, arena);
}

void peak_report(struct inventory *inventory, struct sites *sites, Wire__WatchReport *report,
                 struct arena *arena)
{
    const size_t most = inventory->index.count + list_length(&inventory->resources.ended);
    struct peak_sum sum = {
        .inventory = inventory,
        .resources = arena_array(arena, most + 1, sizeof(void *)),
        .holdings = holdings_new(arena, most),
        .left = report->peak,
    };
    if (arena->failed)
        return;

    map_init(&sum.objects);
    peak_sum_visit(&sum, &inventory->resources, resource_count);
    peak_sum_visit(&sum, &inventory->blocks, block_reserve);
    peak_sum_visit(&sum, &inventory->resources, resource_enter);
    peak_sum_visit(&sum, &inventory->blocks, block_share_out);
    peak_sum_give(&sum, inventory->unknown, sum.left);
    map_clear(&sum.objects);

    report->n_at_peak = labels_report(&inventory->labels, LABEL_AT_PEAK, &report->at_peak, arena);
    report->n_undestroyed =
        labels_report(&inventory->labels, LABEL_UNDESTROYED, &report->undestroyed, arena);
    report->peak_holdings = holdings_report(&sum.holdings, sites, arena);
    report->n_undestroyed_groups =
        undestroyed_report(inventory, sites, &report->undestroyed_groups, arena);
    report->bound_at_peak = sum.bound;
    report->pooled_at_peak = bytes_new(arena, (int64_t)sum.pooled);
    report->bound_peak = inventory->bound_high;
    /* A peak that lay among folded changes was never seen. */
    report->resources_incomplete |= inventory->incomplete || inventory->peak.used < report->peak;
}
