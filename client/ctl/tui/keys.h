/* What each key does. One table serves the keys themselves and the help. */
#pragma once

#include "client/ctl/tui/state.h"

#include <stdio.h>

/* `key` is from terminal_read(). */
void keys_handle(struct state *state, int key);

/* A line for each binding. */
void keys_print_help(FILE *out);
