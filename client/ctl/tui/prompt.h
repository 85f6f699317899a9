/* The questions on the bottom line: a filter to type, and a signal to confirm. */
#pragma once

#include "client/ctl/tui/state.h"

/* Asks whether to signal the selected or opened process, or else says why it cannot be done. */
void prompt_ask_signal(struct state *state);

/* The name of the signal that is on offer, as in "SIGTERM". */
const char *prompt_signal_name(const struct state *state);

/* Gives a key to the open prompt. Returns false if there is none, or it has no use for the key. */
bool prompt_handle(struct state *state, int key);
