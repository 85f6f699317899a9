/* The upper part of the list's page: the GPUs' gauges and graphs, arranged to fit. */
#pragma once

#include "client/ctl/tui/state.h"

/* Takes its share of the `rows` rows from `y` down, and returns how many that is. */
int overview_draw(int y, int rows, struct state *state);
