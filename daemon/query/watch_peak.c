#include "daemon/query/watch_peak.h"

#include <stdlib.h>

struct sweep {
    const struct inventory *inventory;
    const struct resident **residents; /* of the peak, holding by holding */
    size_t count;
    struct site *unknown;
    uint64_t left; /* of the peak's bytes, those that no site has yet */
    uint64_t bound;
};

typedef void item_visitor(struct sweep *sweep, struct item *item);

/* Visits those on a shelf that lived at the peak. */
static void sweep_shelf(struct sweep *sweep, const struct shelf *shelf, item_visitor *visit)
{
    list_for_each (struct item, item, &shelf->living, link) {
        if (item->number > sweep->inventory->peak.number)
            break;
        visit(sweep, item);
    }
    list_for_each (struct item, item, &shelf->ended, link)
        visit(sweep, item);
}

static void resident_count(struct sweep *sweep, struct item *item)
{
    (void)sweep;
    container_of(item, struct resident, item)->holding->count++;
}

static void holding_reserve(struct sweep *sweep, struct item *item)
{
    struct holding *holding = container_of(item, struct holding, item);

    holding->first = sweep->count;
    sweep->count += holding->count;
    holding->count = 0;
}

static void resident_enter(struct sweep *sweep, struct item *item)
{
    const struct resident *resident = container_of(item, struct resident, item);
    sweep->residents[resident->holding->first + resident->holding->count++] = resident;
}

/* A byte that several cover goes to the first in this order, which is the ledger's. */
static int resident_compare(const void *a, const void *b)
{
    const struct resident *one = *(const struct resident *const *)a;
    const struct resident *other = *(const struct resident *const *)b;

    if (one->spans != other->spans)
        return one->spans - other->spans;
    if (one->offset != other->offset)
        return compare_u64(one->offset, other->offset);
    if (one->item.size != other->item.size)
        return compare_u64(other->item.size, one->item.size);
    return compare_u64(one->item.number, other->item.number);
}

/* Gives no more than is left: the ledger may have found two holdings to be one object. */
static void sweep_give(struct sweep *sweep, struct site *site, uint64_t bytes)
{
    bytes = min_u64(bytes, sweep->left);
    site->at_peak += bytes;
    sweep->left -= bytes;
}

static void holding_share_out(struct sweep *sweep, struct item *item)
{
    struct holding *holding = container_of(item, struct holding, item);
    const struct resident **residents = sweep->residents + holding->first;
    uint64_t reached = 0;
    uint64_t given = 0;

    qsort(residents, holding->count, sizeof(void *), resident_compare);
    /* Buffers that span it come last, and are passed over if anything came before them. */
    for (size_t i = 0; i < holding->count && residents[i]->spans == residents[0]->spans; i++) {
        const struct resident *resident = residents[i];
        const uint64_t start = min_u64(max_u64(resident->offset, reached), item->size);
        const uint64_t end = min_u64(count_add(resident->offset, resident->item.size), item->size);
        const uint64_t bytes = max_u64(start, end) - start;
        struct tally *tally = &resident->label->tallies[LABEL_AT_PEAK];

        reached = start + bytes;
        tally->count += !resident->further_plane;
        tally->size += bytes;
        sweep->bound += bytes;
        if (resident->item.site != sweep->unknown) {
            sweep_give(sweep, resident->item.site, bytes);
            given += bytes;
        }
    }
    sweep_give(sweep, item->site, item->size - given);
    holding->count = 0;
}

void peak_report(struct inventory *inventory, struct site *unknown, Wire__WatchReport *report,
                 struct arena *arena)
{
    const size_t most = inventory->by_handle.count + list_length(&inventory->residents.ended);
    struct sweep sweep = {
        .inventory = inventory,
        .residents = arena_array(arena, most + 1, sizeof(void *)),
        .unknown = unknown,
        .left = report->peak,
    };
    if (!sweep.residents)
        return;

    sweep_shelf(&sweep, &inventory->residents, resident_count);
    sweep_shelf(&sweep, &inventory->holdings, holding_reserve);
    sweep_shelf(&sweep, &inventory->residents, resident_enter);
    sweep_shelf(&sweep, &inventory->holdings, holding_share_out);
    sweep_give(&sweep, unknown, sweep.left);

    report->n_at_peak = labels_report(&inventory->labels, LABEL_AT_PEAK, &report->at_peak, arena);
    report->n_undestroyed =
        labels_report(&inventory->labels, LABEL_UNDESTROYED, &report->undestroyed, arena);
    report->bound_at_peak = sweep.bound;
    report->bound_peak = max_u64(inventory->bound_high, sweep.bound);
    /* A peak that lay among folded changes was never seen. */
    report->resources_incomplete |= inventory->incomplete || inventory->peak.used < report->peak;
}
