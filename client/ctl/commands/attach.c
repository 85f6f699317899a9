/* vkmemctl attach: measures a process that is running already. */
#include "client/ctl/input/command.h"
#include "client/ctl/input/process.h"
#include "client/ctl/launch/measurement.h"
#include "client/ctl/report/publish.h"
#include "client/lib/query.h"
#include "common/format.h"
#include "common/util.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/pidfd.h>
#include <sys/signalfd.h>
#include <unistd.h>

enum {
    OPTION_FOR,
    OPTION_REPORT,
    OPTION_STACKS,
    OPTION_HTML,
};

enum {
    /* How often to ask the daemon whether a process has ended, where we cannot see that. */
    ASKING_PERIOD_MS = 1000,
    ORDER_PATIENCE_MS = 500,
    DAY_MS = 86400 * 1000,
};

/* Functions that return a bool have printed the reason for a false one. */
struct attachment {
    const struct invocation *invocation;
    struct connection *connection;
    struct publication publication;
    uint32_t pid;
    int64_t process_started;
    int signals; /* readable once the user wants it to end */
    int pidfd;   /* or -1 */
};

static int parse_duration(const char *text, uint64_t *ns)
{
    return value_parse_seconds(text, ns) ?: *ns ? 0 : -ERANGE;
}

static const struct value_type value_duration = {
    .name = "DURATION",
    .forms = "a time such as 30s, 10m or 2h",
    .parse = parse_duration,
};

/* A fresh sample comes first, so that what the process holds already does not count as new. */
static bool attachment_find_process(struct attachment *attachment)
{
    SCOPED_REPLY(reply);

    if (query_fresh_snapshot(attachment->connection, &reply) < 0)
        return !command_fail("%s", connection_error(attachment->connection));

    const Wire__Process *process = snapshot_find_process(reply->snapshot, attachment->pid);
    if (!process)
        return !command_fail(
            "no process %" PRIu32 " uses a GPU%s. 'vkmemctl top' lists those that do",
            attachment->pid,
            reply->snapshot->scanner ? ""
                                     : " through Vulkan, and no scanner is running to see others");
    attachment->process_started = process->started;
    return true;
}

static void explain_missing_stacks(const Wire__WatchReport *report)
{
    if (!report->processes)
        command_note("there will be no stacks, as the process has no Vulkan device");
    else if (!report->attached->takes_stacks)
        command_note("there will be no stacks, as the process's layer cannot be told to take them: "
                     "it is older than version 1.2, or runs in a sandbox or a set-user-ID program. "
                     "Start it again, or under 'vkmemctl run --stacks'");
}

/* A process that is stopped reads no order, so this waits only for a while. */
static int attachment_await_layer(const struct attachment *attachment, Wire__Reply **reply)
{
    const uint64_t deadline = clock_ns(CLOCK_MONOTONIC) + ORDER_PATIENCE_MS * NS_PER_MS;

    for (;;) {
        const int error = measurement_read_briefly(attachment->connection, reply);
        const Wire__Attached *attached = error ? NULL : (*reply)->watch_report->attached;
        if (!attached || !attached->order_is_unread || clock_ns(CLOCK_MONOTONIC) > deadline)
            return error;
        connection_reply_free(*reply);
    }
}

static bool attachment_begin(struct attachment *attachment)
{
    const struct value *duration = &attachment->invocation->options[OPTION_FOR];
    Wire__WatchRequest request = WIRE__WATCH_REQUEST__INIT;
    SCOPED_REPLY(reply);

    request.pid = attachment->pid;
    request.stacks = attachment->publication.stacks.file != NULL;
    if (connection_ask(attachment->connection, &request.base, NULL) < 0 ||
        attachment_await_layer(attachment, &reply) < 0)
        return !command_fail("%s", connection_error(attachment->connection));

    const Wire__WatchReport *report = reply->watch_report;
    if (!report->attached)
        return !command_fail("the daemon is too old for attach. Upgrade and restart it");
    if (request.stacks)
        explain_missing_stacks(report);
    /* The daemon may number processes in another namespace. */
    attachment->pidfd =
        report->peer_pid == (uint32_t)getpid() ? pidfd_open((pid_t)attachment->pid, 0) : -1;
    command_note("watching %s (pid %" PRIu32 ")%s%s. Press Ctrl-C for the report%s",
                 report->attached->label, attachment->pid, duration->given ? " for " : "",
                 duration->given ? format_duration(duration->number).text : "",
                 duration->given ? " sooner" : "");
    return true;
}

static bool attachment_has_lost_process(const struct attachment *attachment)
{
    SCOPED_REPLY(reply);

    return query_snapshot(attachment->connection, &reply) < 0 ||
           !snapshot_find_process(reply->snapshot, attachment->pid);
}

/* The connection is readable only once the daemon has gone. */
static void attachment_wait(const struct attachment *attachment)
{
    const struct value *duration = &attachment->invocation->options[OPTION_FOR];
    const uint64_t began = clock_ns(CLOCK_MONOTONIC);
    struct pollfd ends[] = {
        {attachment->signals, POLLIN, 0},
        {attachment->pidfd, POLLIN, 0},
        {connection_fd(attachment->connection), POLLIN, 0},
    };

    for (;;) {
        const uint64_t left = duration->given
                                  ? excess_u64(duration->number, clock_ns(CLOCK_MONOTONIC) - began)
                                  : UINT64_MAX;
        const uint64_t pause_ms =
            min_u64(left / NS_PER_MS + 1, attachment->pidfd < 0 ? ASKING_PERIOD_MS : DAY_MS);

        if (!left || poll(ends, ARRAY_SIZE(ends), (int)pause_ms) > 0 ||
            (attachment->pidfd < 0 && attachment_has_lost_process(attachment)))
            return;
    }
}

static bool attachment_conclude(struct attachment *attachment)
{
    struct publication *publication = &attachment->publication;
    struct outcome outcome;
    SCOPED_REPLY(snapshot);
    SCOPED_REPLY(reply);

    /* The snapshot waits for a last sample. */
    if (query_fresh_snapshot(attachment->connection, &snapshot) < 0 ||
        measurement_read(attachment->connection, &reply) < 0)
        return !command_fail("there is no report, as the daemon was lost: %s",
                             connection_error(attachment->connection));
    /* The stacks go off now, since naming them can take a while. */
    connection_close(attachment->connection);

    outcome_init(&outcome, reply->watch_report);
    bool written = publication_resolve(publication, &outcome, reply->watch_report,
                                       timespec_from_ns((uint64_t)attachment->process_started));
    written &= publication_print(publication, &outcome, stdout);
    written &= publication_save_page(publication, &outcome, &(struct judgement){0});
    return publication_save(publication, &outcome) && written;
}

/* A hang-up that is ignored, as under nohup, stays so. */
static int signals_open(void)
{
    static const int endings[] = {SIGINT, SIGTERM, SIGHUP};
    struct sigaction action;
    sigset_t signals;

    sigemptyset(&signals);
    for (size_t i = 0; i < ARRAY_SIZE(endings); i++)
        if (endings[i] != SIGHUP ||
            (sigaction(SIGHUP, NULL, &action) == 0 && action.sa_handler != SIG_IGN))
            sigaddset(&signals, endings[i]);
    sigprocmask(SIG_BLOCK, &signals, NULL);
    return signalfd(-1, &signals, SFD_CLOEXEC);
}

static bool attachment_measure(struct attachment *attachment)
{
    if (!attachment_find_process(attachment))
        return false;
    attachment->signals = signals_open();
    if (attachment->signals < 0)
        return !command_fail("cannot wait for signals: %s", strerror(errno));
    if (!attachment_begin(attachment))
        return false;
    attachment_wait(attachment);
    return attachment_conclude(attachment);
}

static int attach_run(const struct invocation *invocation)
{
    const struct value *options = invocation->options;
    struct attachment attachment = {.invocation = invocation, .connection = invocation->connection};

    const int status = process_find(invocation, &invocation->operands[0], &attachment.pid);
    if (status)
        return status;
    const bool done =
        publication_open(&attachment.publication, invocation, options[OPTION_REPORT].text,
                         options[OPTION_STACKS].text, options[OPTION_HTML].text, NULL) &&
        attachment_measure(&attachment);
    publication_close(&attachment.publication);
    return done ? EXIT_SUCCESS : EXIT_FAILURE;
}

const struct command command_attach = {
    .name = "attach",
    .summary = "Watch a running process, and report what it made and kept",
    .usage = "[OPTION]... PROCESS",
    .description = "Watches until the time is over, the process ends, or you press Ctrl-C. The\n"
                   "process needs no restart. It takes stacks only while attach --stacks runs.",
    .example = "vkmemctl attach --for 1m vkcube\n"
               "vkmemctl attach --stacks new.folded --report new.json vkcube",
    .options =
        {
            [OPTION_FOR] = {"for", 0, &value_duration, "watch for so long"},
            [OPTION_REPORT] = {"report", 0, &value_file, "also write the report as JSON"},
            [OPTION_HTML] = {"html", 0, &value_file, "also write the report as a page"},
            [OPTION_STACKS] = {"stacks", 0, &value_file,
                               "write which code made what is new, as folded stacks"},
        },
    .operands = {{&value_process}},
    .json = true,
    .run = attach_run,
};
