/* vkmemctl report: the machine's history as one page, to look at or to attach to a bug report. */
#include "client/ctl/commands/report/gpus.h"
#include "client/ctl/input/process.h"
#include "client/ctl/output/outfile.h"
#include "client/ctl/output/page.h"
#include "client/ctl/views/failure.h"
#include "client/ctl/views/kernel_gpu.h"
#include "client/ctl/views/usage.h"
#include "client/lib/query.h"

#include <string.h>

enum {
    OPTION_SINCE,
    OPTION_UNTIL,
    OPTION_PID,
    OPTION_OUTPUT,
};

enum {
    USAGE_ROWS_MAX = 50,
    EVENTS_MAX = 100, /* alerts, and as many failures */
};

static int put_usage(struct emitter *out, const char *key, const struct report_question *question,
                     Wire__Grouping by, Wire__UsageOrder order)
{
    Wire__UsageRequest request = WIRE__USAGE_REQUEST__INIT;
    SCOPED_REPLY(reply);

    request.since = question->since;
    request.until = question->until;
    request.by = by;
    request.order = order;
    const int error = connection_ask(question->connection, &request.base, &reply);
    if (error)
        return error;

    Wire__UsageRow *rows[USAGE_ROWS_MAX];
    Wire__UsageRows shown = *reply->usage;
    shown.rows = rows;
    shown.n_rows = 0;
    for (size_t i = 0; i < reply->usage->n_rows; i++) {
        Wire__UsageRow *row = reply->usage->rows[i];
        if (row->pid && !process_matches(question->processes, row->pid, row->key, ""))
            continue;
        if (shown.n_rows < USAGE_ROWS_MAX)
            rows[shown.n_rows++] = row;
        else
            shown.omitted++;
    }
    emitter_open(out, key, '{');
    usage_put(out, &shown, by);
    emitter_close(out, '}');
    return 0;
}

/* The latest of them. With `others_only`, not those that are failures. */
static void put_events(struct emitter *out, const char *key, const Wire__Failures *all,
                       bool others_only)
{
    Wire__Failure *latest[EVENTS_MAX];
    uint64_t count = 0, omitted = all->omitted;

    for (size_t i = all->n_failures; i-- > 0;) {
        if (others_only && all->failures[i]->kind == WIRE__ALERT_KIND__ALERT_KIND_FAILURE)
            continue;
        if (count < EVENTS_MAX)
            latest[EVENTS_MAX - ++count] = all->failures[i];
        else
            omitted++;
    }
    emitter_open(out, key, '{');
    EMITTER_OBJECTS(out, "alerts", latest + EVENTS_MAX - count, count, alert_put);
    emitter_number(out, "omitted", omitted, true);
    emitter_close(out, '}');
}

static int put_alerts(struct emitter *out, const struct report_question *question)
{
    SCOPED_REPLY(alerts);
    SCOPED_REPLY(failures);
    const int error =
        query_alerts(question->connection, question->since, question->until, 0, &alerts)
            ?: query_failures(question->connection, question->since, question->until, &failures);

    if (alerts && failures) {
        put_events(out, "alerts", alerts->alerts, true);
        put_events(out, "failures", failures->failures, false);
    }
    return error;
}

static int put_sources(struct emitter *out, struct connection *connection)
{
    static const Wire__ScanStatus untold = WIRE__SCAN_STATUS__INIT;
    SCOPED_REPLY(reply);

    const int error = query_snapshot(connection, &reply);
    if (error)
        return error;

    const Wire__Snapshot *snapshot = reply->snapshot;
    const Wire__ScannerStatus *scanner = snapshot->scanner;
    const Wire__ScanStatus *status = scanner && scanner->status ? scanner->status : &untold;
    emitter_text(out, "daemon_version", snapshot->health ? snapshot->health->version : "");
    emitter_text(out, "scanner_method", scanner ? scanner->method : "");
    EMITTER_OBJECTS(out, "devices", status->gpus, status->n_gpus, kernel_gpu_put);
    return 0;
}

static int put_machine(struct emitter *out, const struct report_question *question)
{
    const bool filtered = question->processes->given;

    emitter_boolean(out, "filtered", filtered, true);
    return put_usage(out, "users", question, WIRE__GROUPING__GROUPING_USER, WIRE__USAGE_ORDER__USAGE_ORDER_HOURS)
        ?: put_usage(out, "programs", question,
                     filtered ? WIRE__GROUPING__GROUPING_NONE : WIRE__GROUPING__GROUPING_NAME,
                     WIRE__USAGE_ORDER__USAGE_ORDER_HOURS)
        ?: put_usage(out, "growers", question, WIRE__GROUPING__GROUPING_NONE, WIRE__USAGE_ORDER__USAGE_ORDER_GROWTH)
        ?: gpus_put(out, question)
        ?: put_alerts(out, question)
        ?: put_sources(out, question->connection);
}

static int report_write(const struct report_question *question, const char *path)
{
    struct outfile *file;
    int error = outfile_open(&file, path);

    if (!error) {
        struct emitter out = page_begin("machine");
        if (put_machine(&out, question)) {
            emitter_discard(&out);
            outfile_discard(file);
            return command_fail("%s", connection_error(question->connection));
        }
        error = page_write(&out, outfile_stream(file));
        if (error)
            outfile_discard(file);
        else
            error = outfile_commit(file);
    }
    return error ? command_fail("cannot write the page to %s: %s", path, strerror(-error))
                 : EXIT_SUCCESS;
}

static int report_run(const struct invocation *invocation)
{
    const struct value *options = invocation->options;
    struct period period;

    if (!options[OPTION_OUTPUT].given)
        return command_usage_error(invocation->command,
                                   "name the file to write, as in -o gpu.html");
    const int status = period_choose(&period, invocation->command, &options[OPTION_SINCE],
                                     &options[OPTION_UNTIL], PERIOD_DAY);
    if (status)
        return status;

    /* With one end for all its questions, their answers fit together. */
    const struct report_question question = {invocation->connection, period.since,
                                             period.until ?: (int64_t)clock_ns(CLOCK_REALTIME),
                                             &options[OPTION_PID]};
    return report_write(&question, options[OPTION_OUTPUT].text);
}

const struct command command_report = {
    .name = "report",
    .summary = "Write the machine's history as a page for a browser",
    .usage = "[OPTION]... -o FILE",
    .description =
        "The page is one file that works offline. It has no command-line arguments, host\n"
        "name or home folder, so it can go into a bug report. Other users' processes\n"
        "are named only for root and the vkmem group.",
    .example = "vkmemctl report --since 7d -o gpu.html",
    .options =
        {
            [OPTION_SINCE] = {"since", 0, &value_time,
                              "from this time (default: 24 hours before the end)"},
            [OPTION_UNTIL] = {"until", 0, &value_time, "up to this time (default: now)"},
            [OPTION_PID] = {"pid", 'p', &value_process, "chart and list these processes",
                            .list = true},
            [OPTION_OUTPUT] = {"output", 'o', &value_file, "where to write the page"},
        },
    .run = report_run,
};
