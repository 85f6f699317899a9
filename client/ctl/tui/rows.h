/* The table of processes or groups, with the notes under it. */
#pragma once

#include "client/ctl/tui/state.h"

/* Fills the rows from `y` down to just above `bottom`. */
void rows_draw(int y, int bottom, struct state *state);
