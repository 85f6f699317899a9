/* vkmemctl history: past and present runs, and usage over time. */
#include "client/ctl/commands/history/chart.h"
#include "client/ctl/commands/history/export.h"
#include "client/ctl/input/period.h"
#include "client/ctl/output/display.h"
#include "client/ctl/output/document.h"
#include "client/ctl/output/format.h"
#include "client/ctl/output/table.h"
#include "client/lib/query.h"
#include "common/text.h"

#include <inttypes.h>

enum {
    OPTION_SINCE,
    OPTION_UNTIL,
    OPTION_PID,
    OPTION_NAME,
    OPTION_GPU,
    OPTION_STEP,
    OPTION_CSV,
    OPTION_SAMPLES,
};

static int history_print_runs(const Wire__History *history)
{
    static const struct table_column columns[] = {
        {"STARTED", false, 0}, {"RAN", true, 0},  {"PID", true, 0},    {"USER", false, 6},
        {"NAME", false, 10},   {"PEAK", true, 0}, {"LEAKED", true, 0}, {"FAILED", true, 0},
    };
    struct table table = {.columns = columns, .column_count = ARRAY_SIZE(columns)};

    for (size_t i = 0; i < history->n_runs; i++) {
        const Wire__Run *run = history->runs[i];
        const uint64_t length =
            run->ended > run->started ? (uint64_t)(run->ended - run->started) : 0;
        table_add(&table, format_time(run->started).text);
        table_add(&table, run->ended ? format_duration(length).text : "live");
        table_addf(&table, "%" PRIu32, run->pid);
        table_add(&table, format_user(run->uid).text);
        table_add(&table, run->name);
        table_addf(&table, "%s%s", run->incomplete ? ">" : "", format_size_short(run->peak).text);
        table_add(&table, format_size_short(run->leaked).text);
        table_add(&table, format_count(run->failures).text);
    }
    const int error = table_print(&table, stdout);
    table_clear(&table);
    return error;
}

static int history_print(const Wire__History *history, const Wire__HistoryRequest *request)
{
    const bool filtered = request->pid || *request->name;
    int error = 0;

    if (history->n_runs && !request->samples_only)
        error = history_print_runs(history);
    else if (!request->samples_only)
        printf("No %srun is on record from %s to %s.\n", filtered ? "matching " : "",
               format_time(history->since).text, format_time(history->until).text);
    if (error || (filtered && !history->n_runs && !request->samples_only))
        return error;

    if (!request->samples_only)
        putchar('\n');
    const struct formatted place =
        request->one_gpu ? format_text(" on GPU %" PRIu32, request->gpu) : format_text("%s", "");
    const struct formatted title = format_text(
        "%s%s", filtered ? "Held by the matching runs" : "GPU memory in use", place.text);
    if (!chart_print(stdout, history, title.text, display_columns(stdout), display_is_unicode()))
        printf("No usage was recorded%s in that time.\n", place.text);
    return 0;
}

static int history_show(const struct invocation *invocation, const Wire__History *history,
                        const Wire__HistoryRequest *request)
{
    int error = 0;

    if (invocation->json)
        error = document_print(export_json(history), stdout);
    else if (!invocation->options[OPTION_CSV].given)
        error = history_print(history, request);
    else if (request->samples_only)
        export_samples_csv(stdout, history);
    else
        export_runs_csv(stdout, history);

    if (history->omitted)
        command_fail("%s left out: narrow the search with --until, --name or --pid",
                     format_plural(history->omitted, "older run is", "older runs are").text);
    return error ? command_fail("out of memory") : EXIT_SUCCESS;
}

static int history_run(const struct invocation *invocation)
{
    const struct command *command = invocation->command;
    const struct value *options = invocation->options;
    const uint64_t step = options[OPTION_STEP].number;

    if (invocation->json && options[OPTION_CSV].given)
        return command_usage_error(command, "give --json or --csv, not both");
    if (options[OPTION_STEP].given && (!step || step % NS_PER_S || step / NS_PER_S > UINT32_MAX))
        return command_usage_error(command, "--step must be whole seconds, such as 1s, 90s or 5m");
    struct period period;
    int status =
        period_choose(&period, command, &options[OPTION_SINCE], &options[OPTION_UNTIL], PERIOD_DAY);
    if (status)
        return status;

    /* Names are stored clean, so that is the form to look for. */
    char name[1024];
    text_clean(name, sizeof(name), options[OPTION_NAME].given ? options[OPTION_NAME].text : "");

    Wire__HistoryRequest request = WIRE__HISTORY_REQUEST__INIT;
    request.since = period.since;
    request.until = period.until;
    request.pid = (uint32_t)options[OPTION_PID].number;
    request.name = name;
    request.step = (uint32_t)(step / NS_PER_S);
    request.samples_only = options[OPTION_SAMPLES].given;
    request.one_gpu = options[OPTION_GPU].given;
    request.gpu = (uint32_t)options[OPTION_GPU].number;

    Wire__Reply *reply;
    if (query_history(invocation->connection, &request, &reply) < 0)
        return command_fail("%s", connection_error(invocation->connection));
    status = history_show(invocation, reply->history, &request);
    connection_reply_free(reply);
    period_warn_of_fault(invocation->connection);
    return status;
}

const struct command command_history = {
    .name = "history",
    .summary = "Show past and present runs, and usage over time",
    .usage = "[OPTION]...",
    .description =
        "A run is a process that used a GPU. The chart shows all memory in use; with\n"
        "--pid or --name, the rss of the matching runs. Other users' runs are shown only\n"
        "to root and the vkmem group.",
    .example = "vkmemctl history --since yesterday --name blender\n"
               "vkmemctl history --since 7d --samples --step 1h --csv",
    .options =
        {
            [OPTION_SINCE] = {"since", 0, &value_time,
                              "from this time (default: 24 hours before the end)"},
            [OPTION_UNTIL] = {"until", 0, &value_time, "up to this time (default: now)"},
            [OPTION_PID] = {"pid", 0, &value_pid, "only runs with this pid"},
            [OPTION_NAME] = {"name", 0, &value_name, "only runs with this name"},
            [OPTION_GPU] = {"gpu", 0, &value_gpu, "usage of this GPU alone"},
            [OPTION_STEP] = {"step", 0, &value_seconds, "the time that one sample covers"},
            [OPTION_CSV] = {"csv", 0, NULL, "print the runs as CSV; with --samples, the usage"},
            [OPTION_SAMPLES] = {"samples", 0, NULL, "only usage over time, without the runs"},
        },
    .json = true,
    .run = history_run,
};
