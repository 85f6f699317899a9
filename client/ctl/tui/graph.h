/* Use over time: a graph for each lane, over one axis. */
#pragma once

#include "client/ctl/tui/lanes.h"

/*
 * Draws from column `x` to the right edge: `rows` rows for each lane, and one more for the axis.
 * `cursor` is a time to point at, or 0.
 */
void graph_draw(int y, int x, int rows, const struct lanes *lanes, int64_t cursor);
