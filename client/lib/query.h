/* Requests that several callers make. Each behaves as connection_ask() does. */
#pragma once

#include "client/lib/connection.h"

#include <stdbool.h>

/* The live snapshot, with its processes in order of pid. */
int query_snapshot(struct connection *connection, Wire__Reply **reply);

/* Likewise, but the daemon first waits a moment for a new sample from the scanner. */
int query_fresh_snapshot(struct connection *connection, Wire__Reply **reply);

/* NULL if the snapshot has none such. */
const Wire__Process *snapshot_find_process(const Wire__Snapshot *snapshot, uint32_t pid);
const Wire__Gpu *snapshot_find_gpu(const Wire__Snapshot *snapshot, uint32_t id);

/* A process's largest `limit` objects (0: all), or only its exportable and imported ones. */
int query_objects(struct connection *connection, uint32_t pid, uint32_t limit, bool shareable_only,
                  Wire__Reply **reply);

int query_failures(struct connection *connection, int64_t since, int64_t until,
                   Wire__Reply **reply);

/* With the `cursor` of an earlier answer, only those that were raised since; 0: all. */
int query_alerts(struct connection *connection, int64_t since, int64_t until, uint64_t cursor,
                 Wire__Reply **reply);

int query_subscribe(struct connection *connection, uint32_t pid, bool usage_only);
int query_subscribe_to_alerts(struct connection *connection);
