#include "client/ctl/tui/lanes.h"

#include "client/lib/query.h"
#include "common/util.h"

#include <stdlib.h>

enum {
    OVERLAP_S = 2, /* a change can reach the daemon a little after it happened */
    JOIN_MOST_S = 600,
};

static bool lane_covers(const struct lane *lane, uint32_t gpu)
{
    return lane->is_sum || lane->gpu == gpu;
}

void lanes_match(struct lanes *lanes, const Wire__Snapshot *snapshot, bool summed)
{
    const bool is_sum = summed || !snapshot->n_gpus;
    const size_t count = is_sum ? 1 : snapshot->n_gpus;
    bool same = count == lanes->count && lanes->items[0].is_sum == is_sum;

    for (size_t i = 0; same && !is_sum && i < count; i++)
        same = lanes->items[i].gpu == snapshot->gpus[i]->id;
    if (same)
        return;

    lanes_clear(lanes);
    lanes->items = calloc(count, sizeof(*lanes->items));
    for (; lanes->items && lanes->count < count; lanes->count++) {
        lanes->items[lanes->count].is_sum = is_sum;
        lanes->items[lanes->count].gpu = is_sum ? 0 : snapshot->gpus[lanes->count]->id;
    }
}

/* Errors pass: live figures still draw the graph, and a fault of history shows in the snapshot. */
static void load_samples(struct lane *lane, struct connection *connection, int64_t since,
                         int64_t until, int64_t step)
{
    Wire__HistoryRequest body = WIRE__HISTORY_REQUEST__INIT;
    Wire__Reply *reply;

    body.since = since;
    body.until = until;
    body.step = (uint32_t)(step / NS_PER_S);
    body.samples_only = true;
    body.one_gpu = !lane->is_sum;
    body.gpu = lane->gpu;
    /* A daemon that has stalled once is not waited for again, for each GPU in turn. */
    if (connection_fd(connection) < 0 || query_history(connection, &body, &reply) < 0)
        return;
    timeline_add_history(&lane->timeline, reply->history);
    connection_reply_free(reply);
}

static void load_failures(struct lanes *lanes, struct connection *connection, int64_t since,
                          int64_t until)
{
    Wire__Reply *reply;

    if (connection_fd(connection) < 0 || query_failures(connection, since, until, &reply) < 0)
        return;
    for (size_t i = 0; i < reply->failures->n_failures; i++) {
        const Wire__Failure *failure = reply->failures->failures[i];
        for (size_t j = 0; j < lanes->count; j++) {
            if (!lane_covers(&lanes->items[j], failure->gpu))
                continue;
            timeline_mark_failure(&lanes->items[j].timeline, failure->time);
            timeline_mark_failure(&lanes->items[j].timeline, failure->last_time);
        }
    }
    connection_reply_free(reply);
}

void lanes_load(struct lanes *lanes, struct connection *connection, int64_t step, int64_t end,
                int cells)
{
    const int64_t edge = (end / step + 1) * step;
    const int64_t since = edge > cells * step ? edge - cells * step : 1;
    const int64_t until = (uint64_t)edge < clock_ns(CLOCK_REALTIME) ? edge : 0;

    for (size_t i = 0; i < lanes->count; i++) {
        timeline_move(&lanes->items[i].timeline, step, end);
        load_samples(&lanes->items[i], connection, since, until, step);
    }
    load_failures(lanes, connection, since, until);
    lanes->live_time = 0;
}

static void extend(struct lanes *lanes, struct lane *lane, struct connection *connection,
                   const Wire__Snapshot *snapshot)
{
    const int64_t now = snapshot->time, step = lane->timeline.step;
    const int64_t since = (lanes->live_time / NS_PER_S - OVERLAP_S) * NS_PER_S;
    const int64_t next = (lanes->live_time / step + 1) * step;
    uint64_t used = 0, failures = 0;

    for (size_t i = 0; i < snapshot->n_gpus; i++) {
        if (lane_covers(lane, snapshot->gpus[i]->id)) {
            used += snapshot->gpus[i]->used;
            failures += snapshot->gpus[i]->failures;
        }
    }
    /* History knows of the spikes between two snapshots. Without it, the later one fills in. */
    if (lanes->live_time)
        load_samples(lane, connection, since, 0, NS_PER_S);
    timeline_fill(&lane->timeline, lanes->live_time ? next : now, now, used);
    timeline_record(&lane->timeline, now, now, used);

    /* History dates only the failures that one may see; the counters tell of everybody's. */
    if (lanes->live_time && failures > lane->failures) {
        load_failures(lanes, connection, since, 0);
        if (!timeline_has_failure(&lane->timeline, lanes->live_time, now))
            timeline_mark_failure(&lane->timeline, now);
    }
    lane->failures = failures;
}

void lanes_extend(struct lanes *lanes, struct connection *connection,
                  const Wire__Snapshot *snapshot, int64_t step, int cells)
{
    const int64_t now = snapshot->time;

    if (now < lanes->live_time || now - lanes->live_time > JOIN_MOST_S * NS_PER_S)
        lanes_load(lanes, connection, step, now, cells);
    for (size_t i = 0; i < lanes->count; i++)
        timeline_move(&lanes->items[i].timeline, step, now);
    for (size_t i = 0; i < lanes->count; i++)
        extend(lanes, &lanes->items[i], connection, snapshot);
    lanes->live_time = now;
}

void lanes_clear(struct lanes *lanes)
{
    free(lanes->items);
    *lanes = (struct lanes){0};
}
