/*
 * vkmemctl alerts: lists them, or follows them. A follower is only woken by the daemon, and then
 * fetches what is new from history. So none is lost while it is busy, or across a restart.
 */
#include "client/ctl/commands/alerts/hook.h"
#include "client/ctl/input/period.h"
#include "client/ctl/views/failure.h"
#include "client/lib/query.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

enum {
    OPTION_SINCE,
    OPTION_UNTIL,
    OPTION_FOLLOW,
    OPTION_EXEC,
};

enum {
    RETRY_MS = 1000,
};

static const struct value_type value_shell_command = {
    .name = "COMMAND",
    .forms = "a line for sh",
    .obvious = true,
};

struct follower {
    struct connection *connection;
    const char *command; /* or NULL */
    bool json;
    uint64_t cursor;
    bool has_news;
};

static int alerts_print_json(const Wire__Failures *alerts)
{
    struct emitter out = emitter_begin();

    EMITTER_OBJECTS(&out, "alerts", alerts->failures, alerts->n_failures, alert_put);
    emitter_number(&out, "omitted", alerts->omitted, true);
    emitter_boolean(&out, "restricted", alerts->coverage && alerts->coverage->restricted, true);
    return command_print_json(&out);
}

static int alerts_print(const Wire__Failures *alerts, const struct value *options)
{
    if (!alerts->n_failures)
        printf("No alert is on record%s.\n",
               period_describe(&options[OPTION_SINCE], &options[OPTION_UNTIL]).text);
    if (alerts->omitted)
        printf("%s left out: see them with --until.\n",
               format_plural(alerts->omitted, "older alert is", "older alerts are").text);
    for (size_t i = 0; i < alerts->n_failures; i++) {
        if (i || alerts->omitted)
            putchar('\n');
        alert_print(alerts->failures[i]);
    }
    period_explain_coverage(stdout, alerts->coverage, "alerts");
    return EXIT_SUCCESS;
}

static void follower_on_event(const Wire__Event *event, void *data)
{
    (void)event;
    ((struct follower *)data)->has_news = true;
}

/* Returns false if the output has failed. */
static bool follower_take(struct follower *follower, const Wire__Failures *alerts, bool are_new)
{
    if (alerts->omitted)
        command_note("%s left out",
                     format_plural(alerts->omitted, "older alert is", "older alerts are").text);
    for (size_t i = 0; i < alerts->n_failures; i++) {
        if (follower->json) {
            struct emitter line = emitter_begin();
            alert_put(&line, alerts->failures[i]);
            if (emitter_write(&line, stdout, false) < 0)
                command_note("out of memory");
        } else {
            alert_print(alerts->failures[i]);
        }
        if (!command_flush())
            return false;
        if (are_new && follower->command)
            hook_run(follower->command, alerts->failures[i]);
    }
    follower->cursor = alerts->cursor;
    return true;
}

/* Returns 0 or a negative errno value. */
static int follower_fetch(struct follower *follower, Wire__Reply **reply)
{
    struct connection *connection = follower->connection;
    SCOPED_REPLY(snapshot);

    follower->has_news = false;
    /* A failure's holders are amended by the scanner's next sample, and this waits for that. */
    return (connection_fd(connection) < 0 ? query_subscribe_to_alerts(connection) : 0)
               ?: query_fresh_snapshot(connection, &snapshot)
                  ?: query_alerts(connection, 0, 0, follower->cursor, reply);
}

static int follower_run(struct follower *follower)
{
    struct connection *connection = follower->connection;
    bool is_failing = false;

    for (;;) {
        /* Polling stdout too ends `alerts --follow | head` without waiting for one more alert. */
        struct pollfd polled[] = {{connection_fd(connection), POLLIN, 0}, {STDOUT_FILENO, 0, 0}};
        const int timeout = is_failing ? RETRY_MS : follower->has_news ? 0 : -1;
        if (poll(polled, ARRAY_SIZE(polled), timeout) < 0 && errno != EINTR)
            return command_fail("cannot wait for alerts: %s", strerror(errno));
        if (polled[1].revents)
            return EXIT_SUCCESS;
        if (polled[0].revents && connection_dispatch(connection) < 0)
            follower->has_news = true;
        if (!follower->has_news && !is_failing)
            continue;

        SCOPED_REPLY(reply);
        const bool failed = follower_fetch(follower, &reply) != 0;
        if (failed && !is_failing)
            command_note("will keep trying: %s", connection_error(connection));
        is_failing = failed;
        if (!failed && !follower_take(follower, reply->alerts, true))
            return EXIT_FAILURE;
    }
}

static int alerts_follow(const struct invocation *invocation, int64_t since)
{
    struct connection *connection = invocation->connection;
    struct follower follower = {
        .connection = connection,
        .command = invocation->options[OPTION_EXEC].text,
        .json = invocation->json,
        .has_news = true, /* one may be raised before the subscription */
    };
    SCOPED_REPLY(reply);

    connection_set_event_handler(connection, follower_on_event, &follower);
    if (query_alerts(connection, since, 0, 0, &reply) < 0 ||
        query_subscribe_to_alerts(connection) < 0)
        return command_fail("%s", connection_error(connection));
    if (!follower_take(&follower, reply->alerts, false))
        return EXIT_FAILURE;
    command_note("waiting for alerts; Ctrl-C stops");
    return follower_run(&follower);
}

static int alerts_run(const struct invocation *invocation)
{
    const struct value *options = invocation->options;
    const bool follows = options[OPTION_FOLLOW].given || options[OPTION_EXEC].given;
    struct period period;

    if (follows && options[OPTION_UNTIL].given)
        return command_usage_error(invocation->command,
                                   "--follow and --exec have no end, so leave out --until");
    int status = period_choose(&period, invocation->command, &options[OPTION_SINCE],
                               &options[OPTION_UNTIL], follows ? 0 : PERIOD_ALL);
    if (status)
        return status;
    if (follows)
        return alerts_follow(invocation, options[OPTION_SINCE].given ? period.since : INT64_MAX);

    SCOPED_REPLY(reply);
    if (query_alerts(invocation->connection, period.since, period.until, 0, &reply) < 0)
        return command_fail("%s", connection_error(invocation->connection));
    status =
        invocation->json ? alerts_print_json(reply->alerts) : alerts_print(reply->alerts, options);
    period_warn_of_fault(invocation->connection);
    return status;
}

const struct command command_alerts = {
    .name = "alerts",
    .summary = "Show alerts, such as a full GPU, or act on each new one",
    .usage = "[OPTION]...",
    .description = "An alert is a failed allocation, a GPU that is nearly full or has spilled, a\n"
                   "process that has grown for hours, or a user past vkmemd's --alert-user.\n"
                   "COMMAND gets the kind in VKMEM_ALERT, a sentence in VKMEM_ALERT_TEXT, and\n"
                   "the alert as JSON on standard input.",
    .example = "vkmemctl alerts --since yesterday\n"
               "vkmemctl alerts --exec 'logger -t gpu -- \"$VKMEM_ALERT_TEXT\"'",
    .options =
        {
            [OPTION_SINCE] = {"since", 0, &value_time,
                              "from this time (default: all that is kept)"},
            [OPTION_UNTIL] = {"until", 0, &value_time, "up to this time (default: now)"},
            [OPTION_FOLLOW] = {"follow", 'f', NULL, "print new ones as they come"},
            [OPTION_EXEC] = {"exec", 0, &value_shell_command,
                             "follow, and run this through sh for each new one"},
        },
    .json = true,
    .run = alerts_run,
};
