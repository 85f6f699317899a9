/* Requests that several callers make. Each behaves as connection_request() does. */
#pragma once

#include "client/lib/connection.h"

/* The live snapshot, with its processes in order of pid. */
int query_snapshot(struct connection *connection, Wire__Reply **reply);

/* A process's exportable and imported objects. */
int query_shareable_objects(struct connection *connection, uint32_t pid, Wire__Reply **reply);

int query_history(struct connection *connection, Wire__HistoryRequest *body, Wire__Reply **reply);
int query_failures(struct connection *connection, int64_t since, int64_t until,
                   Wire__Reply **reply);
int query_subscribe(struct connection *connection, uint32_t pid, bool usage_only);
