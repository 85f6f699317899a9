#include "client/ctl/tui/actions.h"

#include "client/ctl/tui/prompt.h"
#include "client/lib/query.h"
#include "common/util.h"

#include <curses.h>

static size_t offset_by(size_t position, int amount)
{
    return amount < 0 && (size_t)-amount > position ? 0 : position + (size_t)amount;
}

void action_move_lines(struct state *state, int amount)
{
    if (state->page == PAGE_COLUMNS) {
        state->selected_column =
            (size_t)min_u64(offset_by(state->selected_column, amount), COLUMN_COUNT - 1);
    } else if (state->page != PAGE_LIST) {
        state->first_line = offset_by(state->first_line, amount);
    } else if (state->listing.count) {
        state->selected =
            (size_t)min_u64(offset_by(state->selected, amount), state->listing.count - 1);
        state->pinned = amount != -ACTION_FAR;
    }
}

void action_move_pages(struct state *state, int amount)
{
    action_move_lines(state, amount * state->page_rows);
}

static void turn_to(struct state *state, enum page page)
{
    state->page = page;
    state->first_line = 0;
}

static void select_first(struct state *state)
{
    state->selected = 0;
    state->pinned = false;
}

static void group_by(struct state *state, Wire__Grouping by)
{
    state->query.by = by;
    state->query.within.by = WIRE__GROUPING__GROUPING_NONE;
    if (!group_has_column(by, state->query.sort)) {
        state->query.sort = COLUMN_PSS;
        state->query.reverse = false;
    }
    select_first(state);
    turn_to(state, PAGE_LIST);
    state->stale = true;
}

/* Containers, pods and jobs are passed over on a machine that has none. */
static bool is_worth_grouping(const struct state *state, Wire__Grouping by)
{
    const struct group_key none = {.by = by};
    const Wire__Snapshot *snapshot = &state->listing.snapshot;

    for (size_t i = 0; i < snapshot->n_processes; i++)
        if (!group_key_has(&none, snapshot->processes[i]))
            return true;
    return by < WIRE__GROUPING__GROUPING_CONTAINER;
}

void action_next_grouping(struct state *state, int amount)
{
    Wire__Grouping by = state->query.by;

    (void)amount;
    do
        by = (by + 1) % GROUPING_COUNT;
    while (!is_worth_grouping(state, by));
    group_by(state, by);
}

void action_open_row(struct state *state, int amount)
{
    (void)amount;
    if (state->page != PAGE_LIST) {
        turn_to(state, PAGE_LIST);
        return;
    }
    if (state->selected >= state->listing.count)
        return;

    const struct row *row = &state->listing.rows[state->selected];
    if (row->process) {
        state->opened_pid = row->process->pid;
        state->pinned = state->stale = true;
        state_forget_process(state);
        turn_to(state, PAGE_PROCESS);
    } else {
        const struct group_key group = group_key_of(row->group, state->listing.by);
        group_by(state, WIRE__GROUPING__GROUPING_NONE);
        state->query.within = group;
    }
}

void action_sort_by(struct state *state, int id)
{
    if (!group_has_column(state->query.by, (enum column_id)id))
        return;
    state->query.sort = (enum column_id)id;
    state->query.reverse = false;
    state_relist(state);
}

void action_sort_by_neighbour(struct state *state, int direction)
{
    const struct layout layout = state_layout(state);
    size_t at = 0;

    while (at + 1 < layout.count && layout.ids[at] != state->query.sort)
        at++;
    action_sort_by(state, (int)layout.ids[(at + layout.count + (size_t)direction) % layout.count]);
}

void action_reverse_order(struct state *state, int amount)
{
    (void)amount;
    state->query.reverse = !state->query.reverse;
    state_relist(state);
}

void action_begin_filter(struct state *state, int amount)
{
    (void)amount;
    turn_to(state, PAGE_LIST);
    state->prompt = PROMPT_FILTER;
}

static void go_live(struct state *state)
{
    state->query.at = 0;
    state->paused = false;
    state->stale = true;
}

void action_toggle_pause(struct state *state, int amount)
{
    (void)amount;
    if (state->paused || state->query.at)
        go_live(state);
    else
        state->paused = true;
}

/* Lands on the last instant of an interval, so that the table holds what happened within it. */
void action_travel(struct state *state, int columns_later)
{
    const int64_t now = (int64_t)clock_ns(CLOCK_REALTIME);
    const int64_t step = state_step(state);
    const int64_t shown = state->paused && state->reply ? state->listing.snapshot.time : now;
    const int64_t from = state->query.at ? state->query.at : shown;
    const int64_t to = (from / step + columns_later + 1) * step - 1;

    if (to >= now)
        go_live(state);
    else if (to > 0)
        state->query.at = to;
    state->stale = true;
}

/* The graphs need new data, so a pause becomes a view of history at the moment that it showed. */
static void refresh_graphs(struct state *state)
{
    if (state->paused && !state->query.at && state->reply)
        state->query.at = state->listing.snapshot.time;
    state->stale = true;
}

static void select_no_gpu(struct state *state)
{
    state->query.gpus = state->usual_gpus;
    state->gpu_selected = false;
    refresh_graphs(state);
}

void action_select_gpu(struct state *state, int id)
{
    if (state->gpu_selected && state->query.gpus.number == (uint64_t)id) {
        select_no_gpu(state);
    } else if (state->reply && snapshot_find_gpu(state->reply->snapshot, (uint32_t)id)) {
        state->query.gpus = (struct value){.given = true, .number = (uint64_t)id};
        state->gpu_selected = true;
        select_first(state);
        turn_to(state, PAGE_LIST);
        refresh_graphs(state);
    } else {
        state_say(state, "There is no GPU %d.", id);
    }
}

/* Goes through the GPUs, and then back to all of them. */
void action_next_gpu(struct state *state, int direction)
{
    const Wire__Snapshot *snapshot = state->reply ? state->reply->snapshot : NULL;
    const size_t count = snapshot ? snapshot->n_gpus : 0;
    size_t at = count;

    for (size_t i = 0; state->gpu_selected && i < count; i++)
        if (snapshot->gpus[i]->id == state->query.gpus.number)
            at = i;
    do
        at = (at + (direction > 0 ? 1 : count)) % (count + 1);
    while (at < count && snapshot->gpus[at]->unplaced);
    if (at < count)
        action_select_gpu(state, (int)snapshot->gpus[at]->id);
    else
        select_no_gpu(state);
}

void action_toggle(struct state *state, int setting)
{
    if (setting == TOGGLE_COMMANDS) {
        state->columns.commands = !state->columns.commands;
    } else if (setting == TOGGLE_FIT) {
        state->graph_fitted = !state->graph_fitted;
    } else if (setting == TOGGLE_MOUSE) {
        state->mouse_off = !state->mouse_off;
        state_say(state, "The mouse is %s.", state->mouse_off ? "off" : "on");
    } else {
        state->graph_summed ^= setting == TOGGLE_SUM;
        state->graph_hidden = setting == TOGGLE_GRAPH && !state->graph_hidden;
        refresh_graphs(state);
    }
}

void action_toggle_column(struct state *state, int amount)
{
    const uint32_t bit = COLUMN_BIT(state->selected_column);
    struct layout_choice *choice = &state->columns;
    const bool shown = (state_layout(state).shown | choice->shown) & bit;

    (void)amount;
    choice->shown = shown ? choice->shown & ~bit : choice->shown | bit;
    choice->hidden = shown ? choice->hidden | bit : choice->hidden & ~bit;
    choice->commands &= !shown || state->selected_column != COLUMN_COMMAND;
}

void action_reset_columns(struct state *state, int amount)
{
    (void)amount;
    state->columns = (struct layout_choice){0};
}

void action_ask_signal(struct state *state, int amount)
{
    (void)amount;
    prompt_ask_signal(state);
}

void action_go_back(struct state *state, int amount)
{
    (void)amount;
    if (state->page != PAGE_LIST) {
        turn_to(state, PAGE_LIST);
    } else if (*state->query.filter) {
        state->query.filter[0] = '\0';
        state_relist(state);
    } else if (state->query.within.by != WIRE__GROUPING__GROUPING_NONE) {
        group_by(state, state->query.within.by);
    } else if (state->gpu_selected && !state->query.at && !state->paused) {
        select_no_gpu(state);
    } else {
        go_live(state);
    }
}

void action_toggle_page(struct state *state, int page)
{
    turn_to(state, state->page == (enum page)page ? PAGE_LIST : (enum page)page);
}

void action_quit(struct state *state, int from_any_page)
{
    state->quit = from_any_page || state->page == PAGE_LIST;
    turn_to(state, PAGE_LIST);
}

void action_redraw(struct state *state, int amount)
{
    (void)amount;
    clearok(curscr, true);
    state->stale |= !state->paused;
}
