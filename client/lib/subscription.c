/* Turns the events that a connection pushes into a queue that the caller pulls from. */
#include "client/lib/client.h"
#include "client/lib/query.h"
#include "proto/arena.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

struct vkmem_subscription {
    struct connection *connection;
    int fd; /* a duplicate, since a failed connection closes its own while the caller polls */
    Wire__Event **events; /* what the last read brought */
    size_t count, taken;
    struct arena arena;
    int error; /* reported once all have been taken */
};

static void subscription_enqueue(const Wire__Event *event, void *data)
{
    struct vkmem_subscription *subscription = data;
    Wire__Event *queued = ARENA_APPEND(&subscription->arena, subscription->events,
                                       subscription->count, &wire__event__descriptor);

    if (!queued)
        return;
    *queued = *event;
    queued->process = arena_string(&subscription->arena, event->process);
    queued->name = arena_string(&subscription->arena, event->name);
}

static int subscription_start(struct vkmem_subscription *subscription, struct vkmem_client *client,
                              uint32_t pid, uint32_t flags)
{
    subscription->connection = connection_new_like(client->connection);
    if (!subscription->connection)
        return client_conclude(client, -ENOMEM, NULL);
    const int error =
        flags & VKMEM_SUBSCRIBE_ALERTS_ONLY
            ? query_subscribe_to_alerts(subscription->connection)
            : query_subscribe(subscription->connection, pid, flags & VKMEM_SUBSCRIBE_USAGE_ONLY);
    if (error)
        return client_conclude(client, error, connection_error(subscription->connection));

    /* Not before: an event queued during the request would wait unseen by the caller's poll. */
    connection_set_event_handler(subscription->connection, subscription_enqueue, subscription);
    subscription->fd = fcntl(connection_fd(subscription->connection), F_DUPFD_CLOEXEC, 0);
    return client_conclude(client, subscription->fd < 0 ? -errno : 0, NULL);
}

int vkmem_client_subscribe(struct vkmem_client *client, uint32_t pid, uint32_t flags,
                           struct vkmem_subscription **subscription)
{
    *subscription = NULL;
    if (flags & ~(uint32_t)(VKMEM_SUBSCRIBE_USAGE_ONLY | VKMEM_SUBSCRIBE_ALERTS_ONLY))
        return client_conclude(client, -EINVAL, "this version of libvkmem lacks one of the flags");
    if ((flags & VKMEM_SUBSCRIBE_ALERTS_ONLY) && (pid || flags != VKMEM_SUBSCRIBE_ALERTS_ONLY))
        return client_conclude(client, -EINVAL,
                               "a subscription to alerts takes no pid or other flag");

    struct vkmem_subscription *made = calloc(1, sizeof(*made));
    if (!made)
        return client_conclude(client, -ENOMEM, NULL);
    made->fd = -1;

    const int error = subscription_start(made, client, pid, flags);
    if (error)
        vkmem_subscription_free(made);
    else
        *subscription = made;
    return error;
}

void vkmem_subscription_free(struct vkmem_subscription *subscription)
{
    if (!subscription)
        return;
    if (subscription->fd >= 0)
        close(subscription->fd);
    connection_free(subscription->connection);
    arena_clear(&subscription->arena);
    free(subscription);
}

int vkmem_subscription_fd(const struct vkmem_subscription *subscription)
{
    return subscription->fd;
}

int vkmem_subscription_next(struct vkmem_subscription *subscription,
                            const struct vkmem_event **event)
{
    *event = NULL;
    if (subscription->taken == subscription->count && !subscription->error) {
        subscription->taken = subscription->count = 0;
        arena_reset(&subscription->arena);
        subscription->error = connection_dispatch(subscription->connection);
        if (subscription->arena.failed)
            subscription->error = -ENOMEM;
    }
    if (subscription->taken == subscription->count)
        return subscription->error;
    *event = (const struct vkmem_event *)subscription->events[subscription->taken++];
    return 1;
}
