#include "daemon/measure/peak_bound.h"

#include "daemon/ledger/api/ledger.h"

#include <string.h>

static void peak_bound_raise(struct peak_bound *bound, uint64_t height, Wire__Doubt doubt)
{
    if (height > bound->high) {
        bound->high = height;
        bound->doubt = doubt;
    }
}

/* The order of changes after `since` is unknown, so all may have been at their peaks at once. */
static void peak_bound_add_peaks(struct peak_bound *bound, const struct bound_process *process,
                                 uint64_t since, Wire__Doubt doubt)
{
    uint64_t sum = bound->peaks;

    for (size_t i = 0; i < bound->departure_count; i++) {
        const struct departure *departure = &bound->departures[i];
        if (departure->until >= since && departure->pid != process->pid)
            sum = count_add(sum, departure->peak);
    }
    peak_bound_raise(bound, sum, doubt);
}

void peak_bound_learn_peak(struct peak_bound *bound, struct bound_process *process, uint64_t peak,
                           uint64_t time)
{
    if (peak <= process->peak)
        return;
    bound->peaks += peak - process->peak;
    process->peak = peak;
    if (time <= bound->fold_until)
        peak_bound_add_peaks(bound, process, bound->fold_since, WIRE__DOUBT__DOUBT_FOLDED);
}

void peak_bound_fold(struct peak_bound *bound, const struct bound_process *process, uint64_t since,
                     uint64_t until)
{
    bound->fold_since = since > bound->fold_until ? since : min_u64(since, bound->fold_since);
    bound->fold_until = max_u64(bound->fold_until, until);
    peak_bound_add_peaks(bound, process, since, WIRE__DOUBT__DOUBT_FOLDED);
}

void peak_bound_allocate(struct peak_bound *bound, struct bound_process *process, uint64_t size,
                         uint64_t used, uint64_t time)
{
    process->held += size;
    peak_bound_learn_peak(bound, process, process->held, time);
    if (time < bound->last_free)
        peak_bound_add_peaks(bound, process, time, WIRE__DOUBT__DOUBT_LATE);
    if (time > bound->last_lingering)
        return;

    for (size_t i = 0; i < bound->departure_count; i++) {
        const struct departure *departure = &bound->departures[i];
        if (departure->until >= time && departure->pid != process->pid)
            used = count_add(used, departure->held);
    }
    peak_bound_raise(bound, used, WIRE__DOUBT__DOUBT_DEATH);
}

void peak_bound_free(struct peak_bound *bound, struct bound_process *process, uint64_t size,
                     uint64_t time)
{
    process->held -= min_u64(process->held, size);
    bound->last_free = max_u64(bound->last_free, time);
}

/* The two oldest become one, which only makes the bound wider. */
static void peak_bound_make_room(struct peak_bound *bound)
{
    struct departure *all = bound->departures;

    all[1] = (struct departure){
        .until = max_u64(all[0].until, all[1].until),
        .held = count_add(all[0].held, all[1].held),
        .peak = count_add(all[0].peak, all[1].peak),
    };
    memmove(all, all + 1, --bound->departure_count * sizeof(*all));
}

void peak_bound_depart(struct peak_bound *bound, struct bound_process *process, uint64_t earliest,
                       uint64_t latest)
{
    const uint64_t lingering = latest > earliest ? process->held : 0;

    if (!process->peak)
        return;
    if (bound->departure_count == PEAK_BOUND_DEPARTURES_MAX)
        peak_bound_make_room(bound);
    bound->departures[bound->departure_count++] =
        (struct departure){max_u64(earliest, latest), lingering, process->peak, process->pid};
    if (lingering)
        bound->last_lingering = max_u64(bound->last_lingering, latest);
    if (process->held)
        peak_bound_free(bound, process, process->held, earliest);
    bound->peaks -= process->peak;
    process->peak = 0;
}
