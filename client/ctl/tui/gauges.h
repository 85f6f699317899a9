/* The upper part of the screen: a bar for each heap, and the graph of use over time. */
#pragma once

#include "client/ctl/tui/timeline.h"

/* Takes at most `rows` rows from `y` down, and returns how many. */
int gauges_draw_heaps(int y, int rows, const Wire__Snapshot *snapshot);

/* How many intervals the graph has room for. */
int gauges_graph_cells(void);

/* Takes `rows` rows, the axis among them. `cursor` is a time to point at, or 0. */
void gauges_draw_graph(int y, int rows, const struct timeline *timeline, int64_t cursor);
