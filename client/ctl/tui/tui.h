/* The interactive view of top. */
#pragma once

#include "client/ctl/views/listing.h"

/* Whether input and output are a terminal on which the cursor can be moved. */
bool tui_is_possible(void);

/* Runs until the user quits, updating every `delay` nanoseconds. Returns the exit status. */
int tui_run(struct connection *connection, const struct listing_query *query, uint64_t delay);
