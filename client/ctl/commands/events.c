/* vkmemctl events: a line for each event, as it happens. */
#include "client/ctl/input/command.h"
#include "client/ctl/input/process.h"
#include "client/ctl/output/display.h"
#include "client/ctl/output/emitter.h"
#include "client/ctl/views/process_page.h"
#include "client/lib/query.h"
#include "common/format.h"
#include "common/naming.h"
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
    const char *sized;   /* comes before a size that is not an object's */
};

static const struct kind kinds[] = {
    [WIRE__EVENT_KIND__EVENT_KIND_UNKNOWN] = {.name = "unknown", .parts = HAS_PROCESS},
    [WIRE__EVENT_KIND__EVENT_KIND_ALLOCATE] = {.name = "allocate", .parts = OF_MEMORY},
    [WIRE__EVENT_KIND__EVENT_KIND_FREE] = {.name = "free", .parts = OF_MEMORY},
    [WIRE__EVENT_KIND__EVENT_KIND_IMPORT] = {.name = "import", .parts = OF_MEMORY},
    [WIRE__EVENT_KIND__EVENT_KIND_UNIMPORT] = {.name = "unimport", .parts = OF_MEMORY},
    [WIRE__EVENT_KIND__EVENT_KIND_EXPORT] = {.name = "export", .parts = OF_MEMORY},
    [WIRE__EVENT_KIND__EVENT_KIND_FAILED] = {"failed", OF_MEMORY | HAS_COUNT,
                                             .counted = "in a row"},
    [WIRE__EVENT_KIND__EVENT_KIND_BIND] = {.name = "bind", .parts = OF_RANGE},
    [WIRE__EVENT_KIND__EVENT_KIND_UNBIND] = {.name = "unbind", .parts = OF_RANGE},
    [WIRE__EVENT_KIND__EVENT_KIND_NAME] = {.name = "name", .parts = ON_DEVICE | HAS_OBJECT},
    [WIRE__EVENT_KIND__EVENT_KIND_DEVICE_CREATED] = {.name = "device_created", .parts = ON_DEVICE},
    [WIRE__EVENT_KIND__EVENT_KIND_DEVICE_DESTROYED] = {.name = "device_destroyed",
                                                       .parts = ON_DEVICE},
    [WIRE__EVENT_KIND__EVENT_KIND_FOLDED] = {"folded", HAS_PROCESS | HAS_SIZE | HAS_COUNT,
                                             "objects came and went too fast to list", "peak "},
    [WIRE__EVENT_KIND__EVENT_KIND_LOST] =
        {"lost", HAS_COUNT, .counted = "events were dropped, since they were read too slowly"},
    [WIRE__EVENT_KIND__EVENT_KIND_SAMPLED] = {"sampled", ON_DEVICE | HAS_SIZE, NULL, "other "},
};

struct stream {
    const struct value *wanted; /* the processes to show */
    /* Events have no command line, so scripts are known only from this snapshot. */
    const Wire__Snapshot *at_start;
    bool json;
    uint64_t remaining;
    int error;
};

static int print_json(const Wire__Event *event, const struct kind *kind)
{
    const unsigned parts = kind->parts;
    struct emitter line = emitter_begin(), *out = &line;

    emitter_time(out, "time", event->time);
    emitter_text(out, "kind", kind->name);
    emitter_number(out, "pid", event->pid, parts & HAS_PROCESS);
    emitter_number(out, "uid", event->uid, parts & HAS_PROCESS);
    emitter_text(out, "process", event->process);
    emitter_number(out, "gpu", event->gpu, parts & HAS_GPU);
    emitter_figure(out, "heap", parts & HAS_HEAP ? event->heap : -1);
    emitter_text(out, "type",
                 parts & HAS_OBJECT ? process_page_type(event->type, event->sampled, false).text
                                    : "");
    emitter_handle(out, "handle", event->handle);
    emitter_text(out, "name", event->name);
    emitter_number(out, "size", event->size, parts & HAS_SIZE);
    emitter_handle(out, "address", event->address);
    emitter_number(out, "count", event->count, parts & HAS_COUNT);
    emitter_boolean(out, "internal", event->internal, true);
    emitter_boolean(out, "leaked", event->leaked, true);
    emitter_boolean(out, "sampled", event->sampled, true);
    emitter_number(out, "rss", event->rss, parts & HAS_GPU);
    emitter_number(out, "gpu_used", event->gpu_used, parts & HAS_GPU);
    emitter_number(out, "spilled", event->spilled, event->spilled);
    return emitter_write(out, stdout, false);
}

static void print_plain(const Wire__Event *event, const struct kind *kind)
{
    printf("%s.%03" PRId64, format_clock(event->time).text, event->time % NS_PER_S / NS_PER_MS);
    if (kind->parts & HAS_PROCESS)
        printf(" %s[%" PRIu32 "]", display_fit(event->process, 32).text, event->pid);
    printf(" %-8s", kind->name);
    if (kind->parts & HAS_SIZE)
        printf(" %s%5s", kind->sized ? kind->sized : "", format_size_short(event->size).text);
    if (kind->parts & HAS_GPU)
        printf(" GPU %" PRIu32, event->gpu);
    if (kind->parts & HAS_HEAP)
        printf(" heap %s", format_heap(event->heap).text);
    if (kind->parts & HAS_OBJECT)
        printf(" %s", process_page_type(event->type, event->sampled, false).text);
    if (event->handle)
        printf(" 0x%" PRIx64, event->handle);
    if (*event->name)
        printf(" \"%s\"", display_fit(event->name, DISPLAY_LINE_MAX).text);
    if (event->address)
        printf(" at 0x%" PRIx64, event->address);
    if (kind->parts & HAS_COUNT)
        printf(" (%" PRIu64 " %s)", event->count, kind->counted);
    if (event->kind == WIRE__EVENT_KIND__EVENT_KIND_SAMPLED && event->spilled)
        printf(", spilled %s", format_size(event->spilled).text);
    printf("%s%s%s\n", event->internal ? " (internal)" : "", event->leaked ? " (leaked)" : "",
           event->sampled && event->kind != WIRE__EVENT_KIND__EVENT_KIND_SAMPLED ? " (sampled)"
                                                                                 : "");
}

static int compare_to_pid(const void *pid, const void *process)
{
    return compare_u64(*(const uint32_t *)pid, (*(Wire__Process *const *)process)->pid);
}

static bool stream_wants(const struct stream *stream, const Wire__Event *event)
{
    const Wire__Snapshot *at_start = stream->at_start;
    Wire__Process *const *known =
        at_start && at_start->n_processes
            ? bsearch(&event->pid, at_start->processes, at_start->n_processes,
                      sizeof(*at_start->processes), compare_to_pid)
            : NULL;

    return process_matches(stream->wanted, event->pid, event->process,
                           known ? (*known)->command : "");
}

static void on_event(const Wire__Event *event, void *data)
{
    struct stream *stream = data;

    if (event->kind == WIRE__EVENT_KIND__EVENT_KIND_USAGE || !stream->remaining)
        return;

    const struct kind *kind = &kinds[(size_t)event->kind < ARRAY_SIZE(kinds) ? event->kind : 0];
    if (kind->parts & HAS_PROCESS && !stream_wants(stream, event))
        return;
    if (stream->json)
        stream->error = print_json(event, kind);
    else
        print_plain(event, kind);
    stream->remaining = command_flush() && !stream->error ? stream->remaining - 1 : 0;
}

static int follow(struct connection *connection, const struct stream *stream)
{
    while (stream->remaining) {
        /* Polling stdout too ends `events | head` without waiting for one more event. */
        struct pollfd polled[] = {{connection_fd(connection), POLLIN, 0}, {STDOUT_FILENO, 0, 0}};
        if (poll(polled, ARRAY_SIZE(polled), -1) < 0 && errno != EINTR)
            return command_fail("cannot wait for events: %s", strerror(errno));
        if (polled[1].revents & POLLNVAL)
            return command_fail("standard output is closed");
        if (polled[1].revents)
            break;
        if (connection_dispatch(connection) < 0)
            return command_fail("%s", connection_error(connection));
    }
    return stream->error ? command_fail("out of memory") : EXIT_SUCCESS;
}

/*
 * Says which of the running processes are wanted. The daemon leaves other users' events out of a
 * subscription to all without a word, so it is asked about each of them.
 */
static int list_wanted(struct connection *connection, const struct stream *stream)
{
    size_t shown = 0, denied = 0;

    for (size_t i = 0; i < stream->at_start->n_processes; i++) {
        const Wire__Process *process = stream->at_start->processes[i];
        if (!process_matches(stream->wanted, process->pid, process->name, process->command))
            continue;

        char label[DISPLAY_LINE_MAX];
        naming_label(label, sizeof(label), process->name, process->command);
        if (query_subscribe(connection, process->pid, true) == -EACCES) {
            command_note("%s", connection_error(connection));
            denied++;
        } else {
            command_note("following %s (pid %" PRIu32 ")", label, process->pid);
            shown++;
        }
        connection_close(connection);
    }
    return denied && !shown ? EXIT_FAILURE : EXIT_SUCCESS;
}

/* With `pid` 0, to all processes. */
static int subscribe_and_follow(struct connection *connection, struct stream *stream, uint32_t pid)
{
    connection_set_event_handler(connection, on_event, stream);
    if (query_subscribe(connection, pid, false) < 0)
        return command_fail("%s", connection_error(connection));
    command_note("waiting for events from %s; Ctrl-C stops",
                 pid                     ? format_text("process %" PRIu32, pid).text
                 : stream->wanted->given ? "matching processes, now or later"
                                         : "every process you may see");
    return follow(connection, stream);
}

static int events_run(const struct invocation *invocation)
{
    const struct value *wanted = &invocation->options[PID], *count = &invocation->options[COUNT];
    struct connection *connection = invocation->connection;
    struct stream stream = {
        .wanted = wanted,
        .json = invocation->json,
        .remaining = count->given ? count->number : UINT64_MAX,
    };

    if (wanted->number != VALUE_NAMED && !wanted->next)
        return subscribe_and_follow(connection, &stream, (uint32_t)wanted->number);

    SCOPED_REPLY(reply);
    if (query_snapshot(connection, &reply) < 0)
        return command_fail("%s", connection_error(connection));
    stream.at_start = reply->snapshot;
    return list_wanted(connection, &stream) ?: subscribe_and_follow(connection, &stream, 0);
}

const struct command command_events = {
    .name = "events",
    .summary = "Print allocations, frees and other events as they happen",
    .usage = "[OPTION]...",
    .description = "Events that cannot be shown one by one are counted in a 'folded' or 'lost'\n"
                   "line. If the daemon goes away, this fails. --json prints a line per event.",
    .example = "vkmemctl events --pid vkcube\n"
               "vkmemctl events --json | jq 'select(.kind == \"failed\")'",
    .options =
        {
            [PID] = {"pid", 'p', &value_process, "only these processes", .list = true},
            [COUNT] = {"count", 'n', &value_count, "stop after so many events"},
        },
    .json = true,
    .run = events_run,
};
