/* Has the daemon count the processes that we start, and their descendants, apart from all others.
 */
#pragma once

#include "client/lib/connection.h"

/*
 * Begins a watch, which lasts while the connection is open, and marks our environment with its
 * token, by which the daemon knows descendants that have already ended or left the family.
 * Returns as connection_request() does.
 */
int measurement_begin(struct connection *connection);

/* The same, and has the layer take call stacks. */
int measurement_begin_with_stacks(struct connection *connection);

/* Asks for the figures so far, in `(*reply)->watch_report`. Likewise. */
int measurement_read(struct connection *connection, Wire__Reply **reply);
