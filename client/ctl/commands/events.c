/* vkmemctl events: a line for each event, as it happens. */
#include "client/ctl/input/command.h"
#include "client/ctl/output/display.h"
#include "client/ctl/output/document.h"
#include "client/ctl/output/format.h"
#include "common/util.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

enum {
    PID,
    COUNT
};

/* Which parts of an event mean something. */
enum {
    HAS_PROCESS = 1 << 0,
    HAS_GPU = 1 << 1,
    HAS_OBJECT = 1 << 2,
    HAS_SIZE = 1 << 3,
    HAS_HEAP = 1 << 4,
    HAS_COUNT = 1 << 5,
    ON_DEVICE = HAS_PROCESS | HAS_GPU,
    OF_RANGE = ON_DEVICE | HAS_OBJECT | HAS_SIZE,
    OF_MEMORY = OF_RANGE | HAS_HEAP,
};

struct kind {
    const char *name;
    unsigned parts;
    const char *counted; /* follows the count */
};

static const struct kind kinds[] = {
    [WIRE__EVENT_KIND__EVENT_KIND_UNKNOWN] = {"unknown", HAS_PROCESS, NULL},
    [WIRE__EVENT_KIND__EVENT_KIND_ALLOCATE] = {"allocate", OF_MEMORY, NULL},
    [WIRE__EVENT_KIND__EVENT_KIND_FREE] = {"free", OF_MEMORY, NULL},
    [WIRE__EVENT_KIND__EVENT_KIND_IMPORT] = {"import", OF_MEMORY, NULL},
    [WIRE__EVENT_KIND__EVENT_KIND_UNIMPORT] = {"unimport", OF_MEMORY, NULL},
    [WIRE__EVENT_KIND__EVENT_KIND_EXPORT] = {"export", OF_MEMORY, NULL},
    [WIRE__EVENT_KIND__EVENT_KIND_FAILED] = {"failed", OF_MEMORY | HAS_COUNT, "in a row"},
    [WIRE__EVENT_KIND__EVENT_KIND_BIND] = {"bind", OF_RANGE, NULL},
    [WIRE__EVENT_KIND__EVENT_KIND_UNBIND] = {"unbind", OF_RANGE, NULL},
    [WIRE__EVENT_KIND__EVENT_KIND_NAME] = {"name", ON_DEVICE | HAS_OBJECT, NULL},
    [WIRE__EVENT_KIND__EVENT_KIND_DEVICE_CREATED] = {"device_created", ON_DEVICE, NULL},
    [WIRE__EVENT_KIND__EVENT_KIND_DEVICE_DESTROYED] = {"device_destroyed", ON_DEVICE, NULL},
    [WIRE__EVENT_KIND__EVENT_KIND_FOLDED] = {"folded", HAS_PROCESS | HAS_SIZE | HAS_COUNT,
                                             "objects came and went too fast to list"},
    [WIRE__EVENT_KIND__EVENT_KIND_LOST] = {"lost", HAS_COUNT,
                                           "events were dropped, since they were read too slowly"},
};

struct stream {
    bool json;
    uint64_t remaining;
    int error;
};

static int print_json(const Wire__Event *event, const struct kind *kind)
{
    const unsigned parts = kind->parts;
    json_t *json = json_object();

    document_put(json, "time", document_time(event->time));
    document_put(json, "kind", document_text(kind->name));
    document_put_if(json, "pid", document_number(event->pid), parts & HAS_PROCESS);
    document_put_if(json, "uid", document_number(event->uid), parts & HAS_PROCESS);
    document_put(json, "process", document_text(event->process));
    document_put_if(json, "gpu", document_number(event->gpu), parts & HAS_GPU);
    document_put_if(json, "heap", document_known(event->heap), parts & HAS_HEAP);
    document_put_if(json, "type", document_text(format_object_type(event->type).text),
                    parts & HAS_OBJECT);
    document_put(json, "handle", document_handle(event->handle));
    document_put(json, "name", document_text(event->name));
    document_put_if(json, "size", document_number(event->size), parts & HAS_SIZE);
    document_put(json, "address", document_handle(event->address));
    document_put_if(json, "count", document_number(event->count), parts & HAS_COUNT);
    document_put(json, "internal", json_boolean(event->internal));
    document_put(json, "leaked", json_boolean(event->leaked));
    document_put_if(json, "rss", document_number(event->rss), parts & HAS_GPU);
    document_put_if(json, "gpu_used", document_number(event->gpu_used), parts & HAS_GPU);
    return document_print_line(json, stdout);
}

static void print_plain(const Wire__Event *event, const struct kind *kind)
{
    printf("%s.%03" PRId64, format_clock(event->time).text, event->time % NS_PER_S / NS_PER_MS);
    if (kind->parts & HAS_PROCESS)
        printf(" %s[%" PRIu32 "]", display_fit(event->process, 32).text, event->pid);
    printf(" %-8s", kind->name);
    if (kind->parts & HAS_SIZE)
        printf(" %s%5s", kind->parts & HAS_OBJECT ? "" : "peak ",
               format_size_short(event->size).text);
    if (kind->parts & HAS_GPU)
        printf(" GPU %" PRIu32, event->gpu);
    if (kind->parts & HAS_HEAP)
        printf(" heap %s", format_heap(event->heap).text);
    if (kind->parts & HAS_OBJECT)
        printf(" %s", format_object_type(event->type).text);
    if (event->handle)
        printf(" 0x%" PRIx64, event->handle);
    if (*event->name)
        printf(" \"%s\"", display_fit(event->name, DISPLAY_LINE_MAX).text);
    if (event->address)
        printf(" at 0x%" PRIx64, event->address);
    if (kind->parts & HAS_COUNT)
        printf(" (%" PRIu64 " %s)", event->count, kind->counted);
    printf("%s%s\n", event->internal ? " (internal)" : "", event->leaked ? " (leaked)" : "");
}

static void on_event(const Wire__Event *event, void *data)
{
    struct stream *stream = data;

    if (event->kind == WIRE__EVENT_KIND__EVENT_KIND_USAGE || !stream->remaining)
        return;

    const struct kind *kind = &kinds[(size_t)event->kind < ARRAY_SIZE(kinds) ? event->kind : 0];
    if (stream->json)
        stream->error = print_json(event, kind);
    else
        print_plain(event, kind);
    stream->remaining = command_flush() && !stream->error ? stream->remaining - 1 : 0;
}

static int follow(struct connection *connection, const struct stream *stream)
{
    while (stream->remaining) {
        /* Watching stdout too ends `events | head` without waiting for one more event. */
        struct pollfd watches[] = {{connection_fd(connection), POLLIN, 0}, {STDOUT_FILENO, 0, 0}};
        if (poll(watches, ARRAY_SIZE(watches), -1) < 0 && errno != EINTR)
            return command_fail("cannot wait for events: %s", strerror(errno));
        if (watches[1].revents & POLLNVAL)
            return command_fail("standard output is closed");
        if (watches[1].revents)
            break;
        if (connection_dispatch(connection) < 0)
            return command_fail("%s", connection_error(connection));
    }
    return stream->error ? command_fail("out of memory") : EXIT_SUCCESS;
}

static int events_run(const struct invocation *invocation)
{
    const struct value *options = invocation->options;
    struct stream stream = {
        .json = invocation->json,
        .remaining = options[COUNT].given ? options[COUNT].number : UINT64_MAX,
    };
    Wire__SubscribeRequest body = WIRE__SUBSCRIBE_REQUEST__INIT;
    body.pid = (uint32_t)options[PID].number;
    Wire__Request request = WIRE__REQUEST__INIT;
    request.body_case = WIRE__REQUEST__BODY_SUBSCRIBE;
    request.subscribe = &body;

    connection_set_event_handler(invocation->connection, on_event, &stream);
    if (connection_request(invocation->connection, &request, NULL) < 0)
        return command_fail("%s", connection_error(invocation->connection));
    fprintf(stderr, "vkmemctl: waiting for events from %s; Ctrl-C stops\n",
            body.pid ? format_text("process %" PRIu32, body.pid).text
                     : "every process you may see");
    return follow(invocation->connection, &stream);
}

const struct command command_events = {
    .name = "events",
    .summary = "Print allocations, frees and other events as they happen",
    .usage = "[OPTION]...",
    .description = "Events that cannot be shown one by one are counted in a 'folded' or 'lost'\n"
                   "line. If the daemon goes away, this fails. --json prints a line per event.",
    .example = "vkmemctl events --pid 4242\n"
               "vkmemctl events --json | jq 'select(.kind == \"failed\")'",
    .options =
        {
            [PID] = {"pid", 'p', &value_pid, "only this process"},
            [COUNT] = {"count", 'n', &value_count, "stop after so many events"},
        },
    .json = true,
    .run = events_run,
};
