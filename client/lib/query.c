#include "client/lib/query.h"

#include "common/util.h"

#include <stdlib.h>

static int compare_pids(const void *a, const void *b)
{
    return compare_u64((*(Wire__Process *const *)a)->pid, (*(Wire__Process *const *)b)->pid);
}

static int query_sorted_snapshot(struct connection *connection, bool fresh, Wire__Reply **reply)
{
    Wire__SnapshotRequest body = WIRE__SNAPSHOT_REQUEST__INIT;

    body.fresh = fresh;
    const int error = connection_ask(connection, &body.base, reply);
    if (error)
        return error;

    Wire__Snapshot *snapshot = (*reply)->snapshot;
    if (snapshot->n_processes)
        qsort(snapshot->processes, snapshot->n_processes, sizeof(*snapshot->processes),
              compare_pids);
    return 0;
}

int query_snapshot(struct connection *connection, Wire__Reply **reply)
{
    return query_sorted_snapshot(connection, false, reply);
}

int query_fresh_snapshot(struct connection *connection, Wire__Reply **reply)
{
    return query_sorted_snapshot(connection, true, reply);
}

const Wire__Process *snapshot_find_process(const Wire__Snapshot *snapshot, uint32_t pid)
{
    for (size_t i = 0; i < snapshot->n_processes; i++)
        if (snapshot->processes[i]->pid == pid)
            return snapshot->processes[i];
    return NULL;
}

const Wire__Gpu *snapshot_find_gpu(const Wire__Snapshot *snapshot, uint32_t id)
{
    for (size_t i = 0; i < snapshot->n_gpus; i++)
        if (snapshot->gpus[i]->id == id)
            return snapshot->gpus[i];
    return NULL;
}

int query_objects(struct connection *connection, uint32_t pid, uint32_t limit, bool shareable_only,
                  Wire__Reply **reply)
{
    Wire__ObjectsRequest body = WIRE__OBJECTS_REQUEST__INIT;

    body.pid = pid;
    body.limit = limit;
    body.shareable_only = shareable_only;
    return connection_ask(connection, &body.base, reply);
}

int query_failures(struct connection *connection, int64_t since, int64_t until, Wire__Reply **reply)
{
    Wire__FailuresRequest body = WIRE__FAILURES_REQUEST__INIT;
    body.since = since;
    body.until = until;

    return connection_ask(connection, &body.base, reply);
}

int query_subscribe(struct connection *connection, uint32_t pid, bool usage_only)
{
    Wire__SubscribeRequest body = WIRE__SUBSCRIBE_REQUEST__INIT;
    body.pid = pid;
    body.usage_only = usage_only;

    return connection_ask(connection, &body.base, NULL);
}

int query_alerts(struct connection *connection, int64_t since, int64_t until, uint64_t cursor,
                 Wire__Reply **reply)
{
    Wire__AlertsRequest body = WIRE__ALERTS_REQUEST__INIT;
    body.since = since;
    body.until = until;
    body.cursor = cursor;

    return connection_ask(connection, &body.base, reply);
}

int query_subscribe_to_alerts(struct connection *connection)
{
    Wire__SubscribeRequest body = WIRE__SUBSCRIBE_REQUEST__INIT;
    body.alerts_only = true;

    /* A daemon that has no alerts would pass the flag over, but it refuses this question. */
    return query_alerts(connection, INT64_MAX, 0, 0, NULL)
               ?: connection_ask(connection, &body.base, NULL);
}
