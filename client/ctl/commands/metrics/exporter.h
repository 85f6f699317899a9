/* Serves the metrics over HTTP. It asks the daemon at each scrape, and outlives the daemon. */
#pragma once

#include "client/ctl/input/command.h"

/* "PORT", "HOST:PORT" or "[IPV6]:PORT". */
extern const struct value_type exporter_value_endpoint;

/* Serves until SIGINT or SIGTERM, and returns the exit status. `endpoint` has been checked. */
int exporter_serve(struct connection *connection, const char *endpoint, uint32_t wanted_labels);
