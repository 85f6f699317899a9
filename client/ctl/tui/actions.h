/* What the user can do in the interactive view. All have one form, so a table can list them. */
#pragma once

#include "client/ctl/tui/state.h"

#include <limits.h>

enum {
    ACTION_FAR = INT_MAX / 2 /* lines: to the end, or negated, to the start */
};

enum toggle {
    TOGGLE_COMMANDS,
    TOGGLE_GRAPH,
    TOGGLE_SUM,
    TOGGLE_FIT,
    TOGGLE_MOUSE
};

/* An `amount` that these do not explain is ignored. */
void action_move_lines(struct state *state, int amount); /* down by so many */
void action_move_pages(struct state *state, int amount); /* likewise */
void action_open_row(struct state *state, int amount);
void action_go_back(struct state *state, int amount);
void action_toggle_page(struct state *state, int page);
void action_quit(struct state *state, int from_any_page);
void action_redraw(struct state *state, int amount);

void action_sort_by(struct state *state, int id); /* a column_id */
void action_sort_by_neighbour(struct state *state, int direction);
void action_reverse_order(struct state *state, int amount);
void action_begin_filter(struct state *state, int amount);
void action_next_grouping(struct state *state, int amount);
void action_select_gpu(struct state *state, int id); /* or all again, if it is selected */
void action_next_gpu(struct state *state, int direction);

void action_toggle_pause(struct state *state, int amount);
void action_travel(struct state *state, int columns_later);

void action_toggle(struct state *state, int setting); /* an enum toggle */
void action_toggle_column(struct state *state, int amount);
void action_reset_columns(struct state *state, int amount);
void action_ask_signal(struct state *state, int amount);
