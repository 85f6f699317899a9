/* vkmemctl history: past and present runs, and usage over time. */
#include "client/ctl/commands/history/output.h"
#include "client/ctl/input/period.h"
#include "client/ctl/output/display.h"
#include "common/format.h"
#include "common/quantity.h"
#include "common/text.h"

#include <inttypes.h>

enum {
    OPTION_SINCE,
    OPTION_UNTIL,
    OPTION_PID,
    OPTION_NAME,
    OPTION_USER,
    OPTION_SORT,
    OPTION_COUNT,
    OPTION_GPU,
    OPTION_STEP,
    OPTION_CSV,
    OPTION_SAMPLES,
};

enum {
    FILTERS_MAX = 32,
    NAME_SIZE = 256,
};

/* A request, with room for all that it points to. */
struct question {
    Wire__HistoryRequest request;
    Wire__WantedProcess processes[FILTERS_MAX], *process_list[FILTERS_MAX];
    char *name_list[FILTERS_MAX];
    uint32_t uids[FILTERS_MAX];
    char texts[2 * FILTERS_MAX][NAME_SIZE];
    size_t text_count;
    struct formatted pci;
};

static const struct value_type value_step = {
    .name = "DURATION",
    .forms = "a duration such as " QUANTITY_DURATION_FORMS,
    .parse = value_parse_seconds,
};

static int history_print(const Wire__History *history, const Wire__HistoryRequest *request)
{
    const bool filtered = request->n_processes || request->n_name_parts || request->n_uids;
    const bool restricted = history->coverage && history->coverage->restricted;
    int error = 0;

    if (history->n_runs && !request->samples_only)
        error = runs_print(stdout, history);
    else if (!request->samples_only)
        printf("No %srun%s is on record from %s to %s.\n", filtered ? "matching " : "",
               restricted ? " of yours" : "", format_time(history->since).text,
               format_time(history->until).text);
    if (filtered || !request->samples_only)
        period_explain_coverage(stdout, history->coverage, "runs");
    if (error || (filtered && !history->n_runs && !request->samples_only))
        return error;

    if (!request->samples_only)
        putchar('\n');
    const struct formatted place =
        request->one_gpu
            ? format_text(" on GPU %" PRIu32, history->coverage ? history->gpu : request->gpu)
            : format_text("%s", "");
    const struct formatted title = format_text(
        "%s%s", filtered ? "Held by the matching runs" : "GPU memory in use", place.text);
    if (!chart_print(stdout, history, title.text, display_columns(stdout), display_is_unicode()))
        printf("No usage was recorded%s in that time.\n", place.text);
    if (!filtered && history->unheld_peak && history->unheld_peak->value)
        printf("Shared buffers in no process took up to another %s.\n",
               format_size(history->unheld_peak->value).text);
    return 0;
}

static int history_show(const struct invocation *invocation, const Wire__History *history,
                        const Wire__HistoryRequest *request)
{
    int error = 0;

    if (invocation->json)
        error = export_json(stdout, history);
    else if (!invocation->options[OPTION_CSV].given)
        error = history_print(history, request);
    else if (request->samples_only)
        export_samples_csv(stdout, history);
    else
        export_runs_csv(stdout, history);

    if (invocation->options[OPTION_CSV].given && !request->samples_only)
        period_explain_coverage(stderr, history->coverage, "runs");
    return error ? command_fail("out of memory") : EXIT_SUCCESS;
}

/* Names are stored clean, so that is the form to look for. */
static char *question_keep_name(struct question *question, const char *name)
{
    char *clean = question->texts[question->text_count++];

    text_clean(clean, NAME_SIZE, name);
    return clean;
}

/* False if there are too many. */
static bool question_add_filters(struct question *question, const struct value *options)
{
    Wire__HistoryRequest *request = &question->request;

    request->processes = question->process_list;
    value_for_each (item, &options[OPTION_PID]) {
        if (request->n_processes == FILTERS_MAX)
            return false;

        Wire__WantedProcess *process = &question->processes[request->n_processes];
        wire__wanted_process__init(process);
        if (item->number == VALUE_NAMED)
            process->name_part = question_keep_name(question, item->text);
        else
            process->pid = (uint32_t)item->number;
        request->processes[request->n_processes++] = process;
    }

    request->name_parts = question->name_list;
    value_for_each (item, &options[OPTION_NAME]) {
        if (request->n_name_parts == FILTERS_MAX)
            return false;
        request->name_parts[request->n_name_parts++] = question_keep_name(question, item->text);
    }

    request->uids = question->uids;
    value_for_each (item, &options[OPTION_USER]) {
        if (request->n_uids == FILTERS_MAX)
            return false;
        request->uids[request->n_uids++] = (uint32_t)item->number;
    }
    return true;
}

/* History knows GPUs that the live view does not, so the daemon looks an address up. */
static void question_add_gpu(struct question *question, const struct value *gpu)
{
    const uint64_t number = gpu->number & ~VALUE_PCI;

    question->request.one_gpu = gpu->given;
    if (gpu->number & VALUE_PCI) {
        question->pci =
            format_text("%04" PRIx64 ":%02" PRIx64 ":%02" PRIx64 ".%" PRIx64, number >> 16,
                        number >> 8 & 0xff, number >> 3 & 0x1f, number & 7);
        question->request.gpu_pci = question->pci.text;
    } else {
        question->request.gpu = (uint32_t)number;
    }
}

/* Puts the request in the terms of a daemon that takes one pid and one whole name, if it can. */
static bool request_make_older(Wire__HistoryRequest *request)
{
    if (request->n_processes > 1 || request->n_name_parts > 1 || *request->gpu_pci)
        return false;
    request->pid = request->n_processes ? request->processes[0]->pid : 0;
    request->name = request->n_name_parts ? request->name_parts[0] : "";
    return request->pid || !request->n_processes;
}

static int history_ask(const struct invocation *invocation, Wire__HistoryRequest *request)
{
    SCOPED_REPLY(reply);
    int error = connection_ask(invocation->connection, &request->base, &reply);

    if (!error && !reply->history->coverage &&
        (request->n_processes || request->n_name_parts || *request->gpu_pci)) {
        if (!request_make_older(request))
            return command_fail(
                "the daemon is an older version, which takes only one pid, one whole "
                "--name and a GPU's number. Restart vkmemd to use the new one");
        connection_reply_free(reply);
        error = connection_ask(invocation->connection, &request->base, &reply);
    }
    if (error)
        return command_fail("%s", connection_error(invocation->connection));
    if (request->n_uids && !reply->history->knows_uids)
        return command_fail("the daemon is an older version, which does not take --user. "
                            "Restart vkmemd to use the new one");

    const Wire__History chosen = runs_choose(reply->history, &invocation->options[OPTION_SORT],
                                             &invocation->options[OPTION_COUNT]);
    const int status = history_show(invocation, &chosen, request);
    if (reply->history->omitted)
        command_note("%s left out: narrow the search with --until, --name or --pid",
                     format_plural(reply->history->omitted, "older run is", "older runs are").text);
    period_warn_of_fault(invocation->connection);
    return status;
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
    const int status =
        period_choose(&period, command, &options[OPTION_SINCE], &options[OPTION_UNTIL], PERIOD_DAY);
    if (status)
        return status;

    struct question question = {.request = WIRE__HISTORY_REQUEST__INIT};
    question.request.since = period.since;
    question.request.until = period.until;
    question.request.step = (uint32_t)(step / NS_PER_S);
    question.request.samples_only = options[OPTION_SAMPLES].given;
    question_add_gpu(&question, &options[OPTION_GPU]);
    if (!question_add_filters(&question, options))
        return command_usage_error(
            command, "give at most %d processes, and as many names and users", FILTERS_MAX);
    return history_ask(invocation, &question.request);
}

const struct command command_history = {
    .name = "history",
    .summary = "Show past and present runs, and usage over time",
    .usage = "[OPTION]...",
    .description = "A run is a process that used a GPU. The chart shows all memory in use; with\n"
                   "--pid, --name or --user, the rss of the matching runs. Other users' runs are\n"
                   "shown only to root and the vkmem group.",
    .example = "vkmemctl history --since yesterday --name blender\n"
               "vkmemctl history --sort peak -n 10\n"
               "vkmemctl history --since 7d --samples --step 1h --csv",
    .options =
        {
            [OPTION_SINCE] = {"since", 0, &value_time,
                              "from this time (default: 24 hours before the end)"},
            [OPTION_UNTIL] = {"until", 0, &value_time, "up to this time (default: now)"},
            [OPTION_PID] = {"pid", 'p', &value_process, "only the runs of these processes",
                            .list = true},
            [OPTION_NAME] = {"name", 0, &value_name,
                             "only runs with this in their name, in any case", .list = true},
            [OPTION_USER] = {"user", 'u', &value_user, "only these users' runs", .list = true},
            [OPTION_SORT] = {"sort", 's', &value_run_order,
                             "sort the runs by this column (default: started)"},
            [OPTION_COUNT] = {"count", 'n', &value_count,
                              "only so many runs: the first by --sort, or the latest"},
            [OPTION_GPU] = {"gpu", 0, &value_gpu, "usage of this GPU alone"},
            [OPTION_STEP] = {"step", 0, &value_step, "the time that one sample covers"},
            [OPTION_CSV] = {"csv", 0, NULL, "print the runs as CSV; with --samples, the usage"},
            [OPTION_SAMPLES] = {"samples", 0, NULL, "only usage over time, without the runs"},
        },
    .json = true,
    .run = history_run,
};
