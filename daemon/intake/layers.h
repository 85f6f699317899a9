/* The source of changes that the layers are: one connection for each program. */
#pragma once

#include "daemon/intake/tracker.h"

struct layers {
    struct handler handler;
    struct observer observer;
    struct tracker *tracker;
    struct map peers; /* side table: an entry for each program that has had a layer */
};

void layers_open(struct layers *layers, struct tracker *tracker);

/* One more, or one less, wants the program's stacks. They are on while any does. */
void layers_order_stacks(struct program *program, bool wanted);

/* Whether the program's layer has yet to read the last such order. */
bool layers_order_is_unread(const struct program *program);

/* Lets go of the connections without ending their programs: it is the daemon that is leaving. */
void layers_close(struct layers *layers);
