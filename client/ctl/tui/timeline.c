#include "client/ctl/tui/timeline.h"

#include "common/util.h"

#include <string.h>

void timeline_move(struct timeline *timeline, int64_t step, int64_t end)
{
    const int64_t last = end / step;
    const int64_t distance = last - timeline->last;
    const bool overlaps = step == timeline->step && distance >= 0 && distance < TIMELINE_CELLS;
    const size_t fresh = overlaps ? (size_t)distance : TIMELINE_CELLS;
    struct timeline_cell *cells = timeline->cells;

    memmove(cells + fresh, cells, (TIMELINE_CELLS - fresh) * sizeof(*cells));
    memset(cells, 0, fresh * sizeof(*cells));
    timeline->step = step;
    timeline->last = last;
}

/* The cells from `begin` up to but not including `end`. */
struct span {
    int64_t begin;
    int64_t end;
};

static struct span span_between(const struct timeline *timeline, int64_t since, int64_t until)
{
    const int64_t begin = timeline->last - until / timeline->step;
    const int64_t end = timeline->last - since / timeline->step + 1;

    if (since > until)
        return (struct span){0, 0};
    return (struct span){begin > 0 ? begin : 0, end < TIMELINE_CELLS ? end : TIMELINE_CELLS};
}

void timeline_record(struct timeline *timeline, int64_t since, int64_t until, uint64_t used)
{
    const struct span span = span_between(timeline, since, until);

    for (int64_t i = span.begin; i < span.end; i++) {
        timeline->cells[i].known = true;
        timeline->cells[i].peak = max_u64(timeline->cells[i].peak, used);
    }
}

void timeline_fill(struct timeline *timeline, int64_t since, int64_t until, uint64_t used)
{
    const struct span span = span_between(timeline, since, until);

    for (int64_t i = span.begin; i < span.end; i++) {
        if (!timeline->cells[i].known)
            timeline->cells[i].peak = used;
        timeline->cells[i].known = true;
    }
}

void timeline_mark_failure(struct timeline *timeline, int64_t time)
{
    const struct span span = span_between(timeline, time, time);

    if (span.begin < span.end)
        timeline->cells[span.begin].failed = true;
}

void timeline_mark_alert(struct timeline *timeline, int64_t time)
{
    const struct span span = span_between(timeline, time, time);

    if (span.begin < span.end)
        timeline->cells[span.begin].alerted = true;
}

bool timeline_has_failure(const struct timeline *timeline, int64_t since, int64_t until)
{
    const struct span span = span_between(timeline, since, until);

    for (int64_t i = span.begin; i < span.end; i++)
        if (timeline->cells[i].failed)
            return true;
    return false;
}

void timeline_add_history(struct timeline *timeline, const Wire__History *history)
{
    for (size_t i = 0; i < history->n_samples; i++) {
        const Wire__Sample *sample = history->samples[i];
        int64_t until = i + 1 < history->n_samples ? history->samples[i + 1]->time : history->until;
        for (size_t j = 0; j < history->n_gaps; j++)
            if (history->gaps[j]->since > sample->time && history->gaps[j]->since < until)
                until = history->gaps[j]->since;

        timeline_record(timeline, sample->time, sample->time, sample->peak);
        timeline_record(timeline, sample->time, until - 1, sample->used);
    }
    for (size_t i = 0; i < history->n_unscanned; i++) {
        const struct span span =
            span_between(timeline, history->unscanned[i]->since, history->unscanned[i]->until);
        for (int64_t j = span.begin; j < span.end; j++)
            timeline->cells[j].unscanned = true;
    }
}
