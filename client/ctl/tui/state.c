#include "client/ctl/tui/state.h"

#include "client/ctl/views/process_page.h"
#include "common/text.h"
#include "common/util.h"

#include <errno.h>
#include <string.h>

enum {
    OBJECTS_SHOWN = 200,
    RESOURCES_SHOWN = 20,
    BLOCKS_SHOWN = 16,
};

static const int steps_s[] = {1, 5, 30, 120, 1200, 3 * 3600, 12 * 3600};

/* Names a row in a way that outlives its snapshot. */
struct row_key {
    uint32_t pid;
    struct group_key group;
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
    else
        key.group = group_key_of(row->group, listing->by);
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
        if (key.pid == selected.pid && key.group.uid == selected.group.uid &&
            strcmp(key.group.text, selected.group.text) == 0)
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

static void update_graphs(struct state *state, bool reload)
{
    struct series_list *graphs = &state->graphs;
    const int cells = state->width < TIMELINE_CELLS ? state->width : TIMELINE_CELLS;
    const int64_t now = (int64_t)clock_ns(CLOCK_REALTIME);
    const int64_t step = state_step(state);
    const int64_t later = state->query.at + cells / 2 * step;

    if (state->reply || !graphs->count)
        series_list_match(graphs, &state->listing.snapshot,
                          state->graph_summed && !state->query.gpus.given);
    if (reload || state->graph_hidden)
        graphs->live_time = 0;
    if (state->graph_hidden)
        return;
    /* The present stays at the right edge for as long as the chosen time is in sight. */
    if (state->query.at)
        series_list_load(graphs, state->connection, step,
                         now - state->query.at < cells * 3 / 4 * step ? now : later, cells);
    else if (!*state->fault)
        series_list_extend(graphs, state->connection, &state->listing.snapshot, step, cells);
}

void state_forget_process(struct state *state)
{
    connection_reply_free(state->objects);
    connection_reply_free(state->resources);
    state->objects = state->resources = NULL;
    state->process_fault[0] = '\0';
}

static void update_process(struct state *state)
{
    const uint32_t pid = state->opened_pid;
    Wire__ResourcesRequest request = WIRE__RESOURCES_REQUEST__INIT;

    request.pid = pid;
    request.limit = RESOURCES_SHOWN;
    request.blocks = BLOCKS_SHOWN;
    state_forget_process(state);
    if (state->query.at ||
        query_objects(state->connection, pid, OBJECTS_SHOWN, false, &state->objects) < 0 ||
        connection_ask(state->connection, &request.base, &state->resources) < 0)
        text_clean(state->process_fault, sizeof(state->process_fault),
                   state->query.at ? "History keeps a process's totals, but not its objects."
                                   : connection_error(state->connection));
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

    state->query.fresh = !state->reply || (!asked && listing_needs_fresh_samples(state->delay));
    const int error = listing_fetch(state->connection, &state->query, &reply);

    state->stale = false;
    state->offline = error && connection_fd(state->connection) < 0;
    text_clean(state->fault, sizeof(state->fault), describe_error(state, error));
    if (state->offline) {
        state->graphs.live_time = 0;
        trend_clear(&state->trend);
        return;
    }

    /* A key press may come just after an update: too short a time to take a rate from. */
    const uint64_t now = clock_ns(CLOCK_MONOTONIC);
    if (reply && !state->query.at && (!asked || now - state->trend.time >= state->delay))
        trend_update(&state->trend, reply->snapshot, now);
    show(state, reply);

    update_graphs(state, asked);
    if (state->page == PAGE_PROCESS)
        update_process(state);
}

struct layout state_layout(const struct state *state)
{
    /* The last column is kept free for the arrow that shows the order. */
    return layout_choose(&state->listing, &state->columns, state->query.sort,
                         state->width > 1 ? state->width - 1 : 1);
}

void state_add_click_target(struct state *state, struct click_target target)
{
    if (state->click_target_count < ARRAY_SIZE(state->click_targets))
        state->click_targets[state->click_target_count++] = target;
}

void state_say(struct state *state, const char *format, ...)
{
    char text[sizeof(state->message)];

    TEXT_FORMAT(text, format);
    text_clean(state->message, sizeof(state->message), text);
}

void state_clear(struct state *state)
{
    listing_clear(&state->listing);
    trend_clear(&state->trend);
    series_list_clear(&state->graphs);
    target_close(&state->target);
    connection_reply_free(state->reply);
    state_forget_process(state);
}
