#include "daemon/measure/peak.h"

#include "daemon/ledger/api/overlap.h"
#include "proto/figures.h"

enum {
    STEPS_PER_ITEM = 32
};

void peak_sum_begin(struct peak_sum *sum, struct inventory *inventory, Wire__WatchReport *report)
{
    *sum = (struct peak_sum){
        .stock = inventory->peak.stock ? inventory_take_stock(inventory, inventory->peak.stock)
                                       : stock_new(inventory->limit, NULL),
        .left = report->peak,
    };
    report->bound_peak = inventory->bound_high;
    /* A peak that lay among folded changes was never seen. */
    report->resources_incomplete |= inventory->incomplete || inventory->peak.used < report->peak;
}

void peak_sum_clear(struct peak_sum *sum)
{
    stock_release(sum->stock);
    holdings_clear(&sum->holdings);
    *sum = (struct peak_sum){0};
}

/* Gives no more than is left: the ledger may have found two blocks to be one object. */
static void peak_sum_give(struct peak_sum *sum, struct site *site, uint64_t bytes)
{
    bytes = min_u64(bytes, sum->left);
    site->at_peak += bytes;
    sum->left -= bytes;
}

static void peak_sum_end_block(struct peak_sum *sum)
{
    const struct block_sum *block = &sum->block;

    if (block->item) {
        peak_sum_give(sum, block->item->site, block->item->size - block->given);
        holdings_add(&sum->holdings, block->item, block->item->size);
        sum->bound += block->given;
        sum->pooled += block->has_pool ? block->item->size - block->given : 0;
    }
    sum->block = (struct block_sum){0};
}

/* Buffers that span their block come last, and get nothing if they are pools. */
static void peak_sum_add_resource(struct peak_sum *sum, const struct item *item)
{
    struct block_sum *block = &sum->block;

    if (item->kind == ITEM_RESOURCE)
        block->has_resources = true;
    else
        block->has_pool |= block->has_resources || (item->is_pool && !block->given);
    if (block->has_pool)
        return;

    const uint64_t bytes =
        extent_take((struct extent){item->offset, item->size}, block->item->size, &block->reached);
    const struct group_member member = holdings_add(&sum->holdings, item, bytes);
    resource_groups_add(&sum->names.groups, &member);
    peak_sum_give(sum, item->site, bytes);
    block->given += bytes;
}

static bool peak_sum_share_out(struct peak_sum *sum, struct site *unknown, struct slice *slice)
{
    for (; sum->next < sum->order.count; sum->next++) {
        const struct item *item = sum->order.items[sum->next];

        if (slice_spend(slice, STEPS_PER_ITEM))
            return false;
        if (item->kind == ITEM_BLOCK) {
            peak_sum_end_block(sum);
            sum->block.item = item;
        } else if (sum->block.item && sum->block.item->block == item->block) {
            peak_sum_add_resource(sum, item);
        }
    }
    peak_sum_end_block(sum);
    peak_sum_give(sum, unknown, sum->left);
    return true;
}

bool peak_sum_advance(struct peak_sum *sum, struct inventory *inventory, struct arena *arena,
                      struct slice *slice)
{
    arena->failed |= !sum->stock;
    if (arena->failed || !inventory_fill_stock(inventory, sum->stock, slice))
        return false;
    if (!sum->order.width) {
        sum->order = stock_order_new(sum->stock, arena);
        sum->names = group_list_new(arena, sum->stock->count, false);
        holdings_init(&sum->holdings, arena, sum->stock->count);
    }
    return !arena->failed && stock_order_sort(&sum->order, slice) &&
           peak_sum_share_out(sum, inventory->unknown, slice) &&
           group_list_sort(&sum->names, slice) && holdings_sort(&sum->holdings, slice);
}

void peak_sum_report(struct peak_sum *sum, struct sites *sites, Wire__WatchReport *report,
                     struct arena *arena)
{
    report->n_at_peak = group_list_report_sums(&sum->names, &report->at_peak, arena);
    report->peak_holdings = holdings_report(&sum->holdings, sites, arena);
    report->bound_at_peak = sum->bound;
    report->pooled_at_peak = bytes_new(arena, (int64_t)sum->pooled);
    report->resources_incomplete |= sum->stock->is_incomplete;
}
