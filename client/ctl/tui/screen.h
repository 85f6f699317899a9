/* Lays out and draws one frame of the interactive view, for a window of any size. */
#pragma once

#include "client/ctl/tui/state.h"

void screen_draw(struct state *state);
