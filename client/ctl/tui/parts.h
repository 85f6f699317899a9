/* The parts of the screen, each drawn by the file of its name. screen.c puts them together. */
#pragma once

#include "client/ctl/tui/series.h"
#include "client/ctl/tui/state.h"

#define GRAPH_MARK_FAILURE "X"
#define GRAPH_MARK_ALERT "!"

/* Takes its share of the `rows` rows from `y` down, and returns how many that is. */
int overview_draw(int y, int rows, struct state *state);

/* Draws one of the snapshot's GPUs in at most `rows` rows and `width` columns. Returns the rows. */
int gauges_draw(int y, int rows, int width, const Wire__Snapshot *snapshot, const Wire__Gpu *gpu);

/*
 * Draws from column `x` to the right edge: `rows` rows for each series, and one more for the axis.
 */
void graph_draw(int y, int x, int rows, const struct series_list *graphs,
                const struct state *state);

/* Fills the rows from `y` down to just above `bottom`. */
void rows_draw(int y, int bottom, struct state *state);

/* Draws the current page in `rows` rows from `y` down. */
void pages_draw(int y, int rows, struct state *state);
