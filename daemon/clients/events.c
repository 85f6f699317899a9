#include "daemon/clients/events.h"

#include "daemon/base/side_table.h"

enum {
    USER_SUBSCRIPTIONS_MAX = 32,
    UNREAD_MAX = 2 * 1024 * 1024, /* past this, events are counted as lost instead of queued */
};

struct subscription {
    struct map_entry entry;
    struct connection *connection;
    uint32_t pid;
    bool usage_only, alerts_only;
    uint64_t lost;
};

/* The figure that subscribers last heard of: a GPU's `used`, or a process's `other` on one. */
struct announced {
    struct map_entry entry;
    uint64_t bytes;
    uint64_t spilled; /* of a process */
};

void events_subscribe(struct events *events, struct query *query)
{
    const Wire__SubscribeRequest *request = query->request->subscribe;
    struct connection *connection = query->connection;

    const struct program *program =
        request->pid ? program_find(events->intake->ledger, request->pid) : NULL;
    if (program && !query_may_see(query, program->uid, request->pid))
        return;
    events_unsubscribe(events, connection);
    uint32_t count = 0;
    map_for_each (struct subscription, other, &events->subscriptions)
        count += other->connection->user == connection->user;
    if (count == USER_SUBSCRIPTIONS_MAX) {
        query_refuse(query, WIRE__STATUS__STATUS_BUSY,
                     "this user already follows events on %d connections; close one",
                     USER_SUBSCRIPTIONS_MAX);
        return;
    }

    struct subscription *subscription =
        side_table_obtain(&events->subscriptions, connection, sizeof(*subscription));
    if (!subscription) {
        query->arena.failed = true;
        return;
    }
    subscription->connection = connection;
    subscription->pid = request->pid;
    subscription->usage_only = request->usage_only;
    subscription->alerts_only = request->alerts_only;
}

void events_unsubscribe(struct events *events, const struct connection *connection)
{
    side_table_remove(&events->subscriptions, connection);
}

static void subscription_queue(const struct subscription *subscription, Wire__Event *event)
{
    Wire__Reply reply = WIRE__REPLY__INIT;
    reply.events = &event;
    reply.n_events = 1;
    connection_queue_reply(subscription->connection, &reply);
}

/* Returns whether there is room for an event, having owned up to any that were lost. */
static bool subscription_catch_up(struct subscription *subscription, int64_t time)
{
    const struct connection *connection = subscription->connection;
    if (connection->output_size - connection->output_sent > UNREAD_MAX)
        return false;

    if (subscription->lost) {
        Wire__Event lost = WIRE__EVENT__INIT;
        lost.kind = WIRE__EVENT_KIND__EVENT_KIND_LOST;
        lost.time = time;
        lost.heap = HEAP_UNKNOWN;
        lost.count = subscription->lost;
        subscription_queue(subscription, &lost);
        subscription->lost = 0;
    }
    return true;
}

static bool subscription_wants(const struct subscription *subscription, const Wire__Event *event)
{
    if (subscription->alerts_only != (event->kind == WIRE__EVENT_KIND__EVENT_KIND_ALERT))
        return false;
    if (event->kind == WIRE__EVENT_KIND__EVENT_KIND_USAGE ||
        (subscription->alerts_only && !event->pid))
        return true;
    return !subscription->usage_only && (!subscription->pid || subscription->pid == event->pid) &&
           peer_may_see(&subscription->connection->peer, event->uid);
}

static void events_publish(const struct events *events, Wire__Event *event)
{
    map_for_each (struct subscription, subscription, &events->subscriptions) {
        if (!subscription_wants(subscription, event))
            continue;
        if (subscription_catch_up(subscription, event->time))
            subscription_queue(subscription, event);
        else
            subscription->lost++;
    }
}

/* Notes the figure as announced, and returns whether it is news. */
static bool events_announce(struct events *events, const void *owner, uint64_t bytes,
                            uint64_t spilled)
{
    struct announced *announced = side_table_find(&events->announced, owner);

    if (announced ? bytes == announced->bytes && spilled == announced->spilled : !bytes && !spilled)
        return false;
    if ((announced = side_table_obtain(&events->announced, owner, sizeof(*announced)))) {
        announced->bytes = bytes;
        announced->spilled = spilled;
    }
    return true;
}

static Wire__Event event_of(const struct events *events, const struct process_gpu *process_gpu,
                            Wire__EventKind kind, uint64_t time)
{
    const struct process_gpu_status status = process_gpu_status(process_gpu);
    const struct gpu_status gpu = gpu_status(status.gpu);
    const struct program *program = program_of(status.process);
    Wire__Event event = WIRE__EVENT__INIT;

    event.kind = kind;
    event.time = intake_wall_time(events->intake, time);
    event.pid = program->pid;
    event.uid = program->uid;
    event.process = (char *)program->name;
    event.gpu = gpu.id;
    event.heap = HEAP_UNKNOWN;
    event.rss = status.rss->value;
    event.gpu_used = gpu.used->value;
    event.spilled = status.spilled;
    event.gpu_spilled = gpu.spilled;
    return event;
}

#define KIND(name) WIRE__EVENT_KIND__EVENT_KIND_##name

static Wire__EventKind event_kind(const struct record *record, enum record_event event)
{
    const bool added = event == RECORD_ADDED;

    if (event == RECORD_EXPORTED)
        return KIND(EXPORT);
    if (record->kind == RECORD_DEVICE)
        return added ? KIND(DEVICE_CREATED) : KIND(DEVICE_DESTROYED);
    if (record->kind == RECORD_NAME)
        return added ? KIND(NAME) : KIND(UNKNOWN);
    if ((record->flags & OBJECT_COUNTED) && (record->flags & OBJECT_IMPORTED))
        return added ? KIND(IMPORT) : KIND(UNIMPORT);
    if (record->flags & OBJECT_COUNTED)
        return added ? KIND(ALLOCATE) : KIND(FREE);
    if (record->flags & OBJECT_MAPPED)
        return added ? KIND(BIND) : KIND(UNBIND);
    return KIND(UNKNOWN);
}

static void events_on_record(struct observer *observer, const struct record *record,
                             enum record_event event, uint64_t time)
{
    const struct events *events = container_of(observer, struct events, observer);
    if (event == RECORD_ENDING || map_is_empty(&events->subscriptions))
        return;
    const Wire__EventKind kind = event_kind(record, event);
    if (kind == KIND(UNKNOWN))
        return;

    Wire__Event out = event_of(events, device_status(record->device).process_gpu, kind, time);
    out.sampled = (record->flags & OBJECT_SAMPLED) != 0;
    out.type = record->type;
    out.handle = record->handle;
    out.name = (char *)(out.sampled ? record_dmabuf(record)->name : record_name(record));
    if (record->kind != RECORD_NAME) {
        out.size = record->flags & OBJECT_COUNTED ? record->size : record->extent;
        out.address = record->address;
    }
    out.internal = (record->flags & OBJECT_INTERNAL) != 0;
    out.leaked = (record->flags & OBJECT_LEAKED) != 0;
    if (record->flags & OBJECT_COUNTED)
        out.heap = record->heap; // NOLINT(bugprone-signed-char-misuse): it is a number
    events_publish(events, &out);
}

static void events_on_failure(const struct events *events, const struct program *program,
                              const struct change *failure)
{
    const struct device *device = process_find_device(program->process, failure->device);
    if (!device)
        return;

    Wire__Event out =
        event_of(events, device_status(device).process_gpu, KIND(FAILED), failure->time);
    out.type = failure->type;
    out.heap = device_heap(device, failure->heap); // NOLINT(bugprone-signed-char-misuse): a number
    out.size = failure->size;
    out.count = failure->count;
    events_publish(events, &out);
}

static void events_on_summary(const struct events *events, const struct program *program,
                              const struct change *change)
{
    const struct process_gpu *first = process_next_gpu(program->process, NULL);
    const uint64_t folded =
        excess_u64(change->summary->totals.folded, process_status(program->process).totals->folded);
    if (!first || !folded)
        return;

    Wire__Event out = event_of(events, first, KIND(FOLDED), change->time);
    out.count = folded;
    out.size = change->summary->spike;
    events_publish(events, &out);
}

static void events_on_alert(void *context, const Wire__Failure *alert)
{
    Wire__Event out = WIRE__EVENT__INIT;

    out.kind = KIND(ALERT);
    out.time = (int64_t)clock_ns(CLOCK_REALTIME);
    out.pid = alert->pid;
    out.uid = alert->uid;
    out.process = alert->name;
    out.gpu = alert->gpu;
    out.heap = HEAP_UNKNOWN;
    out.size = alert->size;
    events_publish(context, &out);
}

/* Tells of the GPUs' new totals, and starts sending. */
static void events_on_release(struct observer *observer)
{
    struct events *events = container_of(observer, struct events, observer);
    const int64_t now = (int64_t)clock_ns(CLOCK_REALTIME);

    ledger_for_each_gpu (gpu, events->intake->ledger) {
        const struct gpu_status status = gpu_status(gpu);
        if (!events_announce(events, gpu, status.used->value, 0))
            continue;
        Wire__Event out = WIRE__EVENT__INIT;
        out.kind = KIND(USAGE);
        out.time = intake_wall_time(events->intake, events->intake->applied_until);
        out.gpu = status.id;
        out.heap = HEAP_UNKNOWN;
        out.gpu_used = status.used->value;
        out.gpu_spilled = status.spilled;
        events_publish(events, &out);
    }
    map_for_each (struct subscription, subscription, &events->subscriptions) {
        subscription_catch_up(subscription, now);
        connection_flush(subscription->connection);
    }
}

static void events_before_change(struct observer *observer, struct program *program,
                                 const struct change *change)
{
    struct events *events = container_of(observer, struct events, observer);

    if (change->kind == CHANGE_SUMMARY)
        events_on_summary(events, program, change);
    else if (change->kind == CHANGE_EXIT)
        process_for_each_gpu (process_gpu, program->process)
            side_table_remove(&events->announced, process_gpu);
}

static void events_on_scan(struct events *events, uint64_t time)
{
    ledger_for_each_process (process, events->intake->ledger) {
        process_for_each_gpu (process_gpu, process) {
            const struct process_gpu_status status = process_gpu_status(process_gpu);
            if (!events_announce(events, process_gpu, status.other, status.spilled))
                continue;
            Wire__Event out = event_of(events, process_gpu, KIND(SAMPLED), time);
            out.sampled = true;
            out.size = status.other;
            events_publish(events, &out);
        }
    }
}

static void events_after_change(struct observer *observer, struct program *program,
                                const struct change *change)
{
    if (change->kind == CHANGE_FAILURE)
        events_on_failure(container_of(observer, struct events, observer), program, change);
    else if (change->kind == CHANGE_SCAN_END || change->kind == CHANGE_SCANNER_GONE)
        events_on_scan(container_of(observer, struct events, observer), change->time);
}

void events_open(struct events *events, struct intake *intake, struct alerts *alerts)
{
    *events = (struct events){
        .observer = {.before_change = events_before_change,
                     .on_record = events_on_record,
                     .after_change = events_after_change,
                     .on_release = events_on_release},
        .intake = intake,
    };
    map_init(&events->subscriptions);
    map_init(&events->announced);
    intake_observe(intake, &events->observer);
    alerts->on_alert = events_on_alert;
    alerts->context = events;
}

void events_close(struct events *events)
{
    map_clear(&events->subscriptions);
    map_clear(&events->announced);
}
