/* The choices that the interactive view remembers, in vkmem/top.json under XDG_CONFIG_HOME. */
#pragma once

#include "client/ctl/tui/state.h"

#include <jansson.h>

/* Applies the file to `state`. If it cannot be read, the state's message says so. */
void settings_load(struct state *state);

/* The choices as they stand; a new reference. */
json_t *settings_describe(const struct state *state);

/*
 * Stores those choices that differ from `*known`, which it then brings up to date. The rest of the
 * file stays, so what the command line asked for is not stored, nor another window's undone.
 */
void settings_save(struct state *state, json_t **known);
