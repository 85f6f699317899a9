#include "client/ctl/tui/series.h"

#include "client/ctl/views/gpu_memory.h"
#include "client/lib/query.h"
#include "common/format.h"
#include "common/util.h"

#include <stdlib.h>

enum {
    OVERLAP_S = 2, /* a change can reach the daemon a little after it happened */
    JOIN_MOST_S = 600,
};

static bool series_covers(const struct series *series, uint32_t gpu)
{
    return series->is_sum || series->gpu == gpu;
}

static void series_list_make(struct series_list *graphs, const Wire__Snapshot *snapshot,
                             bool summed)
{
    const bool is_sum = summed || !snapshot->n_gpus;
    const size_t count = is_sum ? 1 : snapshot->n_gpus;
    bool same = count == graphs->count && graphs->items[0].is_sum == is_sum;

    for (size_t i = 0; same && !is_sum && i < count; i++)
        same = graphs->items[i].gpu == snapshot->gpus[i]->id;
    if (same)
        return;

    series_list_clear(graphs);
    graphs->items = calloc(count, sizeof(*graphs->items));
    for (; graphs->items && graphs->count < count; graphs->count++) {
        graphs->items[graphs->count].is_sum = is_sum;
        graphs->items[graphs->count].gpu = is_sum ? 0 : snapshot->gpus[graphs->count]->id;
    }
}

void series_list_match(struct series_list *graphs, const Wire__Snapshot *snapshot, bool summed)
{
    series_list_make(graphs, snapshot, summed);
    for (struct series *series = graphs->items; series && series < graphs->items + graphs->count;
         series++) {
        series->size = 0;
        for (size_t i = 0; i < snapshot->n_gpus; i++)
            if (series_covers(series, snapshot->gpus[i]->id))
                series->size += gpu_memory_main(snapshot->gpus[i]).size;
    }
}

/* Errors pass: live figures still draw the graph, and a fault of history shows in the snapshot. */
static void load_samples(struct series *series, struct connection *connection, int64_t since,
                         int64_t until, int64_t step)
{
    Wire__HistoryRequest body = WIRE__HISTORY_REQUEST__INIT;
    SCOPED_REPLY(reply);

    body.since = since;
    body.until = until;
    body.step = (uint32_t)(step / NS_PER_S);
    body.samples_only = true;
    body.one_gpu = !series->is_sum;
    body.gpu = series->gpu;
    /* A daemon that has stalled once is not waited for again, for each GPU in turn. */
    if (connection_fd(connection) >= 0 && connection_ask(connection, &body.base, &reply) == 0)
        timeline_add_history(&series->timeline, reply->history);
}

static void load_failures(struct series_list *graphs, struct connection *connection, int64_t since,
                          int64_t until)
{
    SCOPED_REPLY(reply);

    if (connection_fd(connection) < 0 || query_failures(connection, since, until, &reply) < 0)
        return;
    for (size_t i = 0; i < reply->failures->n_failures; i++) {
        const Wire__Failure *failure = reply->failures->failures[i];
        for (size_t j = 0; j < graphs->count; j++) {
            if (!series_covers(&graphs->items[j], failure->gpu))
                continue;
            timeline_mark_failure(&graphs->items[j].timeline, failure->time);
            timeline_mark_failure(&graphs->items[j].timeline, failure->last_time);
        }
    }
}

static void load_alerts(struct series_list *graphs, struct connection *connection, int64_t since,
                        int64_t until)
{
    SCOPED_REPLY(reply);

    if (connection_fd(connection) < 0 || query_alerts(connection, since, until, 0, &reply) < 0)
        return;
    for (size_t i = 0; i < reply->alerts->n_failures; i++) {
        const Wire__Failure *alert = reply->alerts->failures[i];
        for (size_t j = 0; j < graphs->count; j++) {
            if (!series_covers(&graphs->items[j], alert->gpu) || alert->time < graphs->alert_time)
                continue;
            graphs->alert_time = alert->time;
            graphs->alert_is_failure = alert->kind == WIRE__ALERT_KIND__ALERT_KIND_FAILURE;
            graphs->alert = alert_describe(alert, format_user(alert->uid).text);
            if (!graphs->alert_is_failure)
                timeline_mark_alert(&graphs->items[j].timeline, alert->time);
        }
    }
}

void series_list_load(struct series_list *graphs, struct connection *connection, int64_t step,
                      int64_t end, int cells)
{
    const int64_t edge = (end / step + 1) * step;
    const int64_t since = edge > cells * step ? edge - cells * step : 1;
    const int64_t until = (uint64_t)edge < clock_ns(CLOCK_REALTIME) ? edge : 0;

    for (size_t i = 0; i < graphs->count; i++) {
        timeline_move(&graphs->items[i].timeline, step, end);
        load_samples(&graphs->items[i], connection, since, until, step);
    }
    load_failures(graphs, connection, since, until);
    graphs->alert_time = 0;
    load_alerts(graphs, connection, since, until);
    graphs->live_time = 0;
}

static void extend(struct series_list *graphs, struct series *series, struct connection *connection,
                   const Wire__Snapshot *snapshot)
{
    const int64_t now = snapshot->time, step = series->timeline.step;
    const int64_t since = (graphs->live_time / NS_PER_S - OVERLAP_S) * NS_PER_S;
    const int64_t next = (graphs->live_time / step + 1) * step;
    uint64_t used = 0, failures = 0;

    for (size_t i = 0; i < snapshot->n_gpus; i++) {
        if (series_covers(series, snapshot->gpus[i]->id)) {
            used += snapshot->gpus[i]->used;
            failures += snapshot->gpus[i]->failures;
        }
    }
    /* History knows of the spikes between two snapshots. Without it, the later one fills in. */
    if (graphs->live_time)
        load_samples(series, connection, since, 0, NS_PER_S);
    timeline_fill(&series->timeline, graphs->live_time ? next : now, now, used);
    timeline_record(&series->timeline, now, now, used);

    /* History dates only the failures that one may see; the counters tell of everybody's. */
    if (graphs->live_time && failures > series->failures) {
        load_failures(graphs, connection, since, 0);
        if (!timeline_has_failure(&series->timeline, graphs->live_time, now))
            timeline_mark_failure(&series->timeline, now);
    }
    series->failures = failures;
}

void series_list_extend(struct series_list *graphs, struct connection *connection,
                        const Wire__Snapshot *snapshot, int64_t step, int cells)
{
    const int64_t now = snapshot->time;

    if (now < graphs->live_time || now - graphs->live_time > JOIN_MOST_S * NS_PER_S)
        series_list_load(graphs, connection, step, now, cells);
    for (size_t i = 0; i < graphs->count; i++)
        timeline_move(&graphs->items[i].timeline, step, now);
    for (size_t i = 0; i < graphs->count; i++)
        extend(graphs, &graphs->items[i], connection, snapshot);
    if (graphs->live_time)
        load_alerts(graphs, connection, graphs->live_time - OVERLAP_S * NS_PER_S, 0);
    graphs->live_time = now;
}

void series_list_clear(struct series_list *graphs)
{
    free(graphs->items);
    *graphs = (struct series_list){0};
}
