/* The pages of text that scroll: one on a process, and the help. */
#pragma once

#include "client/ctl/tui/state.h"

/* Draws the current page in `rows` rows from `y` down. */
void pages_draw(int y, int rows, struct state *state);
