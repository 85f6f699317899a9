#include "daemon/query/watch_peak.h"

#include <stdlib.h>

/* Those on a shelf that lived at the peak. Returns how many: 0 without memory. */
static size_t shelf_at_peak(const struct inventory *inventory, const struct shelf *shelf,
                            struct item ***out, struct arena *arena)
{
    size_t count = 0;
    struct item **items = *out = arena_array(
        arena, list_length(&shelf->living) + list_length(&shelf->ended) + 1, sizeof(void *));
    if (!items)
        return 0;

    list_for_each (struct item, item, &shelf->living, link)
        if (item->number <= inventory->peak.number)
            items[count++] = item;
    list_for_each (struct item, item, &shelf->ended, link)
        items[count++] = item;
    return count;
}

static const struct resident *resident_of(const struct item *item)
{
    return container_of(item, const struct resident, item);
}

/* Less the buffers that span a block which holds other resources too. */
static size_t residents_at_peak(const struct inventory *inventory, struct item ***out,
                                struct arena *arena)
{
    const size_t count = shelf_at_peak(inventory, &inventory->residents, out, arena);
    struct item **items = *out;
    size_t kept = 0;

    for (size_t i = 0; i < count; i++)
        resident_of(items[i])->holding->shelters = false;
    for (size_t i = 0; i < count; i++)
        resident_of(items[i])->holding->shelters |= !resident_of(items[i])->spans;
    for (size_t i = 0; i < count; i++)
        if (!resident_of(items[i])->spans || !resident_of(items[i])->holding->shelters)
            items[kept++] = items[i];
    return kept;
}

void peak_report_resources(struct inventory *inventory, Wire__WatchReport *report,
                           struct arena *arena)
{
    struct item **items;
    const size_t count = residents_at_peak(inventory, &items, arena);

    for (size_t i = 0; i < count; i++) {
        const struct resident *resident = resident_of(items[i]);
        struct tally *tally = &resident->label->tallies[LABEL_AT_PEAK];
        tally->count += !resident->further_plane;
        tally->size = count_add(tally->size, resident->item.size);
    }
    report->n_at_peak = labels_report(&inventory->labels, LABEL_AT_PEAK, &report->at_peak, arena);
    report->n_undestroyed =
        labels_report(&inventory->labels, LABEL_UNDESTROYED, &report->undestroyed, arena);
    report->bound_peak = inventory->bound_high;
    report->bound_at_peak = inventory->peak.bound;
    /* A peak that lay among folded changes was never seen. */
    report->resources_incomplete |= inventory->incomplete || inventory->peak.used < report->peak;
}

static int holding_compare(const void *a, const void *b)
{
    return compare_u64((*(struct item *const *)a)->number, (*(struct item *const *)b)->number);
}

/* A byte that several cover goes to the first, in the ledger's order. */
static int resident_compare(const void *a, const void *b)
{
    const struct resident *one = resident_of(*(struct item *const *)a);
    const struct resident *other = resident_of(*(struct item *const *)b);

    if (one->holding != other->holding)
        return compare_u64(one->holding->item.number, other->holding->item.number);
    if (one->offset != other->offset)
        return compare_u64(one->offset, other->offset);
    return compare_u64(other->item.size, one->item.size)
               ?: compare_u64(one->item.number, other->item.number);
}

/* Gives no more than is left: the ledger may have found two holdings to be one object. */
static void site_give(struct site *site, uint64_t bytes, uint64_t *left)
{
    bytes = min_u64(bytes, *left);
    site->at_peak += bytes;
    *left -= bytes;
}

void peak_report_sites(struct inventory *inventory, struct sites *sites, Wire__WatchReport *report,
                       struct arena *arena)
{
    struct item **holdings;
    struct item **residents;
    const size_t holding_count = shelf_at_peak(inventory, &inventory->holdings, &holdings, arena);
    const size_t resident_count = residents_at_peak(inventory, &residents, arena);
    uint64_t left = report->peak;
    size_t next = 0;

    if (arena->failed)
        return;
    qsort(holdings, holding_count, sizeof(void *), holding_compare);
    qsort(residents, resident_count, sizeof(void *), resident_compare);

    for (size_t i = 0; i < holding_count; i++) {
        const struct item *holding = holdings[i];
        uint64_t reached = 0;
        uint64_t given = 0;

        for (; next < resident_count && &resident_of(residents[next])->holding->item == holding;
             next++) {
            const struct resident *resident = resident_of(residents[next]);
            const uint64_t start = min_u64(max_u64(resident->offset, reached), holding->size);
            reached = max_u64(
                start, min_u64(count_add(resident->offset, resident->item.size), holding->size));
            if (resident->item.site != &sites->unknown) {
                site_give(resident->item.site, reached - start, &left);
                given += reached - start;
            }
        }
        site_give(holding->site, holding->size - given, &left);
    }
    site_give(&sites->unknown, left, &left);
    sites_report(sites, report, arena);
}
