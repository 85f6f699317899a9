/* Has the daemon count the processes that we start, and their descendants, apart from others. */
#pragma once

#include "client/lib/connection.h"
#include "proto/outage.h"

#include <stdbool.h>

/*
 * Begins a measurement, which lasts while the connection is open, and marks our environment with
 * its token. By that the daemon knows descendants that have already ended, or have a new parent.
 * With `stacks`, their layers take call stacks. `outages`, unless it is NULL, gets a table that
 * lasts as long as we do, or NULL. Returns as connection_ask() does.
 */
int measurement_begin(struct connection *connection, bool stacks,
                      const struct outage_table **outages);

/* Asks for the figures so far, in `(*reply)->watch_report`. Likewise. */
int measurement_read(struct connection *connection, Wire__Reply **reply);

/* The same, but quick however much is held, since it may leave out what that is. */
int measurement_read_briefly(struct connection *connection, Wire__Reply **reply);
