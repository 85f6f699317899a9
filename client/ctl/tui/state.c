#include "client/ctl/tui/state.h"

#include "client/ctl/views/holdings.h"
#include "common/text.h"
#include "common/util.h"

#include <errno.h>
#include <string.h>

enum {
    OBJECTS_SHOWN = 200,
    RELOAD_S = 10, /* history knows of spikes that fell between our snapshots */
};

static const int steps_s[] = {1, 5, 30, 120, 1200, 3 * 3600, 12 * 3600};

/* Names a row in a way that outlives its snapshot. */
struct row_key {
    uint32_t pid;
    uint32_t uid;
    char unit[256];
};

int64_t state_step(const struct state *state)
{
    return steps_s[state->zoom] * NS_PER_S;
}

void state_zoom(struct state *state, int direction)
{
    if (direction < 0 ? state->zoom > 0 : state->zoom + 1 < ARRAY_SIZE(steps_s))
        state->zoom += (size_t)direction;
    state->stale = true;
}

static struct row_key key_of(const struct listing *listing, size_t index)
{
    struct row_key key = {0};

    if (index >= listing->count)
        return key;
    const struct row *row = &listing->rows[index];
    if (row->process)
        key.pid = row->process->pid;
    else if (listing->by == WIRE__GROUPING__GROUPING_USER)
        key.uid = row->uid;
    else
        text_clean(key.unit, sizeof(key.unit), row->group->unit);
    return key;
}

/* Lists `reply`, which it takes over, keeping the selection on the same process or group. */
static void show(struct state *state, Wire__Reply *reply)
{
    struct listing *listing = &state->listing;
    const struct row_key selected = key_of(listing, state->selected);

    listing_clear(listing);
    if (reply != state->reply)
        connection_reply_free(state->reply);
    state->reply = reply;
    if (reply && listing_build(listing, reply->snapshot, &state->query, &state->trend) < 0)
        text_clean(state->fault, sizeof(state->fault), "out of memory");

    for (size_t i = 0; state->pinned && i < listing->count; i++) {
        const struct row_key key = key_of(listing, i);
        if (memcmp(&key, &selected, sizeof(key)) == 0)
            state->selected = i;
    }
    if (state->selected >= listing->count)
        state->selected = listing->count ? listing->count - 1 : 0;
}

void state_relist(struct state *state)
{
    /* Otherwise the snapshot at hand may be of another time or grouping than the query. */
    if (!state->stale && !state->offline)
        show(state, state->reply);
}

static void load_timeline(struct state *state, int64_t now)
{
    timeline_load(&state->timeline, state->connection, state->graph_cells, &state->query.gpu);
    state->loaded_at = now;
}

static void extend_timeline(struct state *state, bool reload)
{
    const Wire__Snapshot *snapshot = &state->listing.snapshot;
    const int64_t now = snapshot->time;
    uint64_t failures = 0;

    for (size_t i = 0; i < snapshot->n_gpus; i++)
        failures += snapshot->gpus[i]->failures;
    const bool failed = state->live_time && failures > state->live_failures;

    timeline_move(&state->timeline, state_step(state), now);
    if (reload || failed || !state->live_time || now < state->loaded_at ||
        now - state->loaded_at >= RELOAD_S * state_step(state))
        load_timeline(state, now);

    /* An interval that fell between two snapshots takes the later one's value. */
    const int64_t next = (state->live_time / state_step(state) + 1) * state_step(state);
    timeline_record(&state->timeline, state->live_time && next < now ? next : now, now,
                    snapshot->used);
    /* History shows only one's own failures; the counters show everybody's. */
    if (failed && !state->timeline.cells[1].failed)
        timeline_mark_failures(&state->timeline, now, now);
    state->live_time = now;
    state->live_failures = failures;
}

/* Shows the present at the right edge while the chosen time is in sight, and else centres that. */
static void centre_timeline(struct state *state)
{
    const int64_t now = (int64_t)clock_ns(CLOCK_REALTIME);
    const int64_t step = state_step(state);
    const int64_t at = state->query.at;
    const bool in_sight = now - at < state->graph_cells * 7 / 8 * step;

    timeline_move(&state->timeline, step, in_sight ? now : at + state->graph_cells / 2 * step);
    load_timeline(state, now);
    state->live_time = 0;
}

static void update_objects(struct state *state)
{
    connection_reply_free(state->objects);
    state->objects = NULL;
    if (state->query.at)
        text_clean(state->objects_fault, sizeof(state->objects_fault),
                   "History keeps a process's totals, but not its objects.");
    else if (holdings_fetch(state->connection, state->opened_pid, OBJECTS_SHOWN, false,
                            &state->objects) < 0)
        text_clean(state->objects_fault, sizeof(state->objects_fault),
                   connection_error(state->connection));
}

/* The daemon's words for a time that is not on record are meant for a command line. */
static const char *describe_error(const struct state *state, int error)
{
    if (error == -ESRCH && state->query.at)
        return "Nothing was recorded at this time, as wherever the graph's axis is dotted. "
               "Esc returns to the present.";
    return error ? connection_error(state->connection) : "";
}

void state_update(struct state *state)
{
    const bool asked = state->stale;
    Wire__Reply *reply;
    const int error = listing_fetch(state->connection, &state->query, &reply);

    state->stale = false;
    state->offline = error && connection_fd(state->connection) < 0;
    text_clean(state->fault, sizeof(state->fault), describe_error(state, error));
    if (state->offline) {
        state->live_time = 0;
        trend_clear(&state->trend);
        return;
    }

    /* A key press may come just after an update: too short a time to take a rate from. */
    const uint64_t now = clock_ns(CLOCK_MONOTONIC);
    if (reply && !state->query.at && (!asked || now - state->trend.time >= state->delay))
        trend_update(&state->trend, reply->snapshot, now);
    show(state, reply);

    if (state->query.at)
        centre_timeline(state);
    else if (!*state->fault)
        extend_timeline(state, asked);
    if (state->page == PAGE_PROCESS)
        update_objects(state);
}

void state_clear(struct state *state)
{
    listing_clear(&state->listing);
    trend_clear(&state->trend);
    connection_reply_free(state->reply);
    connection_reply_free(state->objects);
}
