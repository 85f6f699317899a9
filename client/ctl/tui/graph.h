/* Use over time: a graph for each series, over one axis. */
#pragma once

#include "client/ctl/tui/series.h"

/*
 * Draws from column `x` to the right edge: `rows` rows for each series, and one more for the axis.
 * `cursor` is a time to point at, or 0.
 */
void graph_draw(int y, int x, int rows, const struct series_list *graphs, int64_t cursor);
