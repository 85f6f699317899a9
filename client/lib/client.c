#include "client/lib/client.h"

#include "client/lib/query.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

const char *vkmem_version(void)
{
    return VKMEM_VERSION;
}

int vkmem_client_new(struct vkmem_client **client, const char *address)
{
    struct vkmem_client *made = calloc(1, sizeof(*made));

    *client = NULL;
    if (!made || !(made->connection = connection_new(address))) {
        free(made);
        return -ENOMEM;
    }
    *client = made;
    return vkmem_client_set_timeout(made, VKMEM_DEFAULT_TIMEOUT_MS);
}

void vkmem_client_free(struct vkmem_client *client)
{
    if (!client)
        return;
    connection_free(client->connection);
    free(client);
}

int client_conclude(struct vkmem_client *client, int error, const char *reason)
{
    if (error)
        snprintf(client->error, sizeof(client->error), "%s", reason ? reason : strerror(-error));
    else
        client->error[0] = '\0';
    return error;
}

int vkmem_client_set_timeout(struct vkmem_client *client, int milliseconds)
{
    if (milliseconds <= 0)
        return client_conclude(client, -EINVAL, "a timeout must be positive");
    connection_set_timeout(client->connection, milliseconds);
    return client_conclude(client, 0, NULL);
}

const char *vkmem_client_error(const struct vkmem_client *client)
{
    return client->error;
}

/* If the daemon has gone since the last call, a read finds out, and the request connects afresh. */
static struct connection *client_connection(struct vkmem_client *client)
{
    if (connection_fd(client->connection) >= 0)
        connection_dispatch(client->connection);
    return client->connection;
}

static int client_conclude_request(struct vkmem_client *client, int error, Wire__Reply *reply)
{
    connection_reply_free(reply);
    return client_conclude(client, error, connection_error(client->connection));
}

/* Here and below, a result is the body of a reply, cut loose from it. */
int vkmem_client_get_snapshot(struct vkmem_client *client, struct vkmem_snapshot **snapshot)
{
    Wire__Reply *reply;
    const int error = query_snapshot(client_connection(client), &reply);

    *snapshot = error ? NULL : (struct vkmem_snapshot *)reply->snapshot;
    if (!error)
        reply->snapshot = NULL;
    return client_conclude_request(client, error, reply);
}

void vkmem_snapshot_free(struct vkmem_snapshot *snapshot)
{
    wire__snapshot__free_unpacked((Wire__Snapshot *)snapshot, NULL);
}

int vkmem_client_get_memtrack(struct vkmem_client *client, uint32_t pid,
                              enum vkmem_memtrack_type type, uint64_t *size, uint32_t *flags)
{
    struct vkmem_snapshot *snapshot;

    *size = 0;
    int error = vkmem_client_get_snapshot(client, &snapshot);
    if (error)
        return error;
    error = vkmem_snapshot_memtrack(snapshot, pid, type, size, flags);
    vkmem_snapshot_free(snapshot);
    return client_conclude(client, error, "that is not a memtrack type");
}

int vkmem_client_get_history(struct vkmem_client *client, int64_t since, int64_t until,
                             uint32_t pid, const char *name, uint32_t step,
                             struct vkmem_history **history)
{
    Wire__HistoryRequest body = WIRE__HISTORY_REQUEST__INIT;
    body.since = since;
    body.until = until;
    body.pid = pid;
    body.step = step;
    if (name)
        body.name = (char *)name;

    Wire__Reply *reply;
    const int error = connection_ask(client_connection(client), &body.base, &reply);

    *history = error ? NULL : (struct vkmem_history *)reply->history;
    if (!error)
        reply->history = NULL;
    return client_conclude_request(client, error, reply);
}

void vkmem_history_free(struct vkmem_history *history)
{
    wire__history__free_unpacked((Wire__History *)history, NULL);
}

int vkmem_client_get_failures(struct vkmem_client *client, int64_t since, int64_t until,
                              struct vkmem_failures **failures)
{
    Wire__Reply *reply;
    const int error = query_failures(client_connection(client), since, until, &reply);

    *failures = error ? NULL : (struct vkmem_failures *)reply->failures;
    if (!error)
        reply->failures = NULL;
    return client_conclude_request(client, error, reply);
}

void vkmem_failures_free(struct vkmem_failures *failures)
{
    wire__failures__free_unpacked((Wire__Failures *)failures, NULL);
}

int vkmem_client_get_alerts(struct vkmem_client *client, int64_t since, int64_t until,
                            uint64_t cursor, struct vkmem_alerts **alerts)
{
    Wire__Reply *reply;
    const int error = query_alerts(client_connection(client), since, until, cursor, &reply);

    *alerts = error ? NULL : (struct vkmem_alerts *)reply->alerts;
    if (!error)
        reply->alerts = NULL;
    return client_conclude_request(client, error, reply);
}

void vkmem_alerts_free(struct vkmem_alerts *alerts)
{
    wire__failures__free_unpacked((Wire__Failures *)alerts, NULL);
}
