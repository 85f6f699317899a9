#include "daemon/query/watch_ceiling.h"

#include "daemon/ledger/state.h"

#include <string.h>

static void ceiling_raise(struct ceiling *ceiling, uint64_t height, Wire__Doubt doubt)
{
    if (height > ceiling->high) {
        ceiling->high = height;
        ceiling->doubt = doubt;
    }
}

/* With no order to go by, all who were there may have stood at their peaks at once. */
static void ceiling_add_peaks(struct ceiling *ceiling, const struct tenant *tenant, uint64_t since,
                              Wire__Doubt doubt)
{
    uint64_t sum = ceiling->peaks;

    for (size_t i = 0; i < ceiling->departure_count; i++) {
        const struct departure *departure = &ceiling->departures[i];
        if (departure->until >= since && departure->pid != tenant->pid)
            sum = count_add(sum, departure->peak);
    }
    ceiling_raise(ceiling, sum, doubt);
}

void ceiling_learn_peak(struct ceiling *ceiling, struct tenant *tenant, uint64_t peak,
                        uint64_t time)
{
    if (peak <= tenant->peak)
        return;
    ceiling->peaks += peak - tenant->peak;
    tenant->peak = peak;
    if (time <= ceiling->fold_until)
        ceiling_add_peaks(ceiling, tenant, ceiling->fold_since, WIRE__DOUBT__DOUBT_FOLDED);
}

void ceiling_fold(struct ceiling *ceiling, const struct tenant *tenant, uint64_t since,
                  uint64_t until)
{
    ceiling->fold_since = since > ceiling->fold_until ? since : min_u64(since, ceiling->fold_since);
    ceiling->fold_until = max_u64(ceiling->fold_until, until);
    ceiling_add_peaks(ceiling, tenant, since, WIRE__DOUBT__DOUBT_FOLDED);
}

void ceiling_allocate(struct ceiling *ceiling, struct tenant *tenant, uint64_t size, uint64_t used,
                      uint64_t time)
{
    tenant->held += size;
    ceiling_learn_peak(ceiling, tenant, tenant->held, time);
    if (time < ceiling->last_free)
        ceiling_add_peaks(ceiling, tenant, time, WIRE__DOUBT__DOUBT_LATE);
    if (time > ceiling->last_lingering)
        return;

    for (size_t i = 0; i < ceiling->departure_count; i++) {
        const struct departure *departure = &ceiling->departures[i];
        if (departure->until >= time && departure->pid != tenant->pid)
            used = count_add(used, departure->held);
    }
    ceiling_raise(ceiling, used, WIRE__DOUBT__DOUBT_DEATH);
}

void ceiling_free(struct ceiling *ceiling, struct tenant *tenant, uint64_t size, uint64_t time)
{
    tenant->held -= min_u64(tenant->held, size);
    ceiling->last_free = max_u64(ceiling->last_free, time);
}

/* The two oldest become one, which only makes the bound wider. */
static void ceiling_make_room(struct ceiling *ceiling)
{
    struct departure *all = ceiling->departures;

    all[1] = (struct departure){
        .until = max_u64(all[0].until, all[1].until),
        .held = count_add(all[0].held, all[1].held),
        .peak = count_add(all[0].peak, all[1].peak),
    };
    memmove(all, all + 1, --ceiling->departure_count * sizeof(*all));
}

void ceiling_depart(struct ceiling *ceiling, struct tenant *tenant, uint64_t earliest,
                    uint64_t latest)
{
    const uint64_t lingering = latest > earliest ? tenant->held : 0;

    if (!tenant->peak)
        return;
    if (ceiling->departure_count == CEILING_DEPARTURES_MAX)
        ceiling_make_room(ceiling);
    ceiling->departures[ceiling->departure_count++] =
        (struct departure){max_u64(earliest, latest), lingering, tenant->peak, tenant->pid};
    if (lingering)
        ceiling->last_lingering = max_u64(ceiling->last_lingering, latest);
    if (tenant->held)
        ceiling_free(ceiling, tenant, tenant->held, earliest);
    ceiling->peaks -= tenant->peak;
    tenant->peak = 0;
}
