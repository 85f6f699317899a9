/* Has the daemon count the processes that we start, and their descendants, apart from others. */
#pragma once

#include "client/lib/connection.h"

#include <stdbool.h>

/*
 * Begins a measurement, which lasts while the connection is open, and marks our environment with
 * its token. By that the daemon knows descendants that have already ended, or have a new parent.
 * With `stacks`, their layers take call stacks. Returns as connection_ask() does.
 */
int measurement_begin(struct connection *connection, bool stacks);

/* Asks for the figures so far, in `(*reply)->watch_report`. Likewise. */
int measurement_read(struct connection *connection, Wire__Reply **reply);
