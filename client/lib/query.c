#include "client/lib/query.h"

#include "common/util.h"

#include <stdlib.h>

static int compare_pids(const void *a, const void *b)
{
    return compare_u64((*(Wire__Process *const *)a)->pid, (*(Wire__Process *const *)b)->pid);
}

int query_snapshot(struct connection *connection, Wire__Reply **reply)
{
    Wire__SnapshotRequest body = WIRE__SNAPSHOT_REQUEST__INIT;
    Wire__Request request = WIRE__REQUEST__INIT;
    request.body_case = WIRE__REQUEST__BODY_SNAPSHOT;
    request.snapshot = &body;

    const int error = connection_request(connection, &request, reply);
    if (error)
        return error;

    Wire__Snapshot *snapshot = (*reply)->snapshot;
    if (snapshot->n_processes)
        qsort(snapshot->processes, snapshot->n_processes, sizeof(*snapshot->processes),
              compare_pids);
    return 0;
}

int query_shareable_objects(struct connection *connection, uint32_t pid, Wire__Reply **reply)
{
    Wire__ObjectsRequest body = WIRE__OBJECTS_REQUEST__INIT;
    body.pid = pid;
    body.shareable_only = true;

    Wire__Request request = WIRE__REQUEST__INIT;
    request.body_case = WIRE__REQUEST__BODY_OBJECTS;
    request.objects = &body;
    return connection_request(connection, &request, reply);
}

int query_history(struct connection *connection, Wire__HistoryRequest *body, Wire__Reply **reply)
{
    Wire__Request request = WIRE__REQUEST__INIT;
    request.body_case = WIRE__REQUEST__BODY_HISTORY;
    request.history = body;
    return connection_request(connection, &request, reply);
}

int query_failures(struct connection *connection, int64_t since, int64_t until, Wire__Reply **reply)
{
    Wire__FailuresRequest body = WIRE__FAILURES_REQUEST__INIT;
    body.since = since;
    body.until = until;

    Wire__Request request = WIRE__REQUEST__INIT;
    request.body_case = WIRE__REQUEST__BODY_FAILURES;
    request.failures = &body;
    return connection_request(connection, &request, reply);
}

int query_subscribe(struct connection *connection, uint32_t pid, bool usage_only)
{
    Wire__SubscribeRequest body = WIRE__SUBSCRIBE_REQUEST__INIT;
    body.pid = pid;
    body.usage_only = usage_only;

    Wire__Request request = WIRE__REQUEST__INIT;
    request.body_case = WIRE__REQUEST__BODY_SUBSCRIBE;
    request.subscribe = &body;
    return connection_request(connection, &request, NULL);
}
