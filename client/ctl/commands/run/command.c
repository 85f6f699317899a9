/* vkmemctl run: time(1) for GPU memory. */
#include "client/ctl/input/command.h"
#include "client/ctl/commands/run/child.h"
#include "client/ctl/commands/run/gates.h"
#include "client/ctl/commands/run/outcome.h"
#include "client/ctl/commands/run/private_daemon.h"
#include "client/ctl/commands/run/sites.h"
#include "client/ctl/launch/loader.h"
#include "client/ctl/launch/measurement.h"
#include "client/ctl/output/format.h"
#include "client/ctl/output/outfile.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#define DEFAULT_TOLERANCE (VALUE_WHOLE / 20)

enum {
    OPTION_MAX,
    OPTION_NO_LEAKS,
    OPTION_BASELINE,
    OPTION_TOLERANCE,
    OPTION_WAIT,
    OPTION_REPORT,
    OPTION_STACKS,
};

/* A file that the user may ask for. */
struct output {
    const char *what;
    const char *path; /* NULL unless asked for */
    struct outfile *file;
};

/* Functions that return a bool have printed the reason for a false one. */
struct run {
    const struct invocation *invocation;
    struct gates gates;
    struct prefix prefix;
    struct output report, stacks;
    struct private_daemon daemon; /* zeroed if we use one that was there already */
    struct connection *connection;
    const struct outage_table *outages;
    struct descendant_monitor *monitor;
    struct timespec began;
};

static bool output_check(const struct output *output, int error)
{
    if (error)
        command_fail("cannot write the %s to %s: %s", output->what, output->path, strerror(-error));
    return !error;
}

static bool output_open(struct output *output)
{
    return !output->path || output_check(output, outfile_open(&output->file, output->path));
}

/* `error` is that of writing its contents. */
static bool output_commit(struct output *output, int error)
{
    if (!error) {
        error = outfile_commit(output->file);
        output->file = NULL;
    }
    return output_check(output, error);
}

static bool run_open_files(struct run *run)
{
    const char *report = run->report.path ?: "";
    const char *stacks = run->stacks.path;

    if (stacks && (!strcmp(stacks, report) || (!strcmp(stacks, "-") && run->invocation->json))) {
        command_usage_error(run->invocation->command, "the stacks need a file of their own");
        return false;
    }
    return output_open(&run->report) && output_open(&run->stacks);
}

static bool run_read_gates(struct run *run)
{
    const struct value *options = run->invocation->options;
    const struct value *tolerance = &options[OPTION_TOLERANCE];

    run->gates.max = options[OPTION_MAX];
    run->gates.no_leaks = options[OPTION_NO_LEAKS].given;
    run->gates.tolerance = tolerance->given ? tolerance->number : DEFAULT_TOLERANCE;
    if (options[OPTION_BASELINE].given)
        return baseline_read(&run->gates.baseline, options[OPTION_BASELINE].text);
    if (tolerance->given)
        command_usage_error(run->invocation->command, "--tolerance needs --baseline");
    return !tolerance->given;
}

static bool run_enable_layer(struct run *run)
{
    const char *share = run->prefix.share;
    int error = prefix_find(&run->prefix);
    if (error) {
        command_fail("cannot find my own folder: %s. Is /proc mounted?", strerror(-error));
        return false;
    }
    if (strchr(share, ':')) {
        command_fail("the Vulkan loader cannot look in %s, as that has a colon. Move vkmem", share);
        return false;
    }
    error = prefix_check_layer(&run->prefix) ?: loader_enable_layer(&run->prefix);
    if (error)
        command_fail("cannot use the layer at %s/" PREFIX_MANIFEST ": %s. Install vkmem again",
                     share, strerror(-error));
    return !error;
}

/* `address` may be NULL, as for connection_new(). The command's layer is sent there too. */
static int run_measure_at(struct run *run, const char *address)
{
    connection_free(run->connection);
    run->connection = NULL;
    if (address && setenv("VKMEM_SOCKET", address, 1) < 0)
        return -errno;
    run->connection = connection_new(address);
    if (!run->connection)
        return -ENOMEM;
    return measurement_begin(run->connection, run->stacks.file != NULL, &run->outages);
}

/* A relative path would lead elsewhere once the command has changed its folder. */
static int run_measure_existing_daemon(struct run *run)
{
    const char *address = run->invocation->socket ?: getenv("VKMEM_SOCKET");
    char *absolute = address && !strchr("/@", *address) ? realpath(address, NULL) : NULL;

    const int error = run_measure_at(run, absolute ?: run->invocation->socket);
    free(absolute);
    return error;
}

/* An old daemon keeps no stacks, and cannot tell whether it saw everything. */
static bool run_needs_newer_daemon(const struct run *run)
{
    SCOPED_REPLY(reply);

    if (!(gates_are_set(&run->gates) || run->stacks.file) ||
        measurement_read(run->connection, &reply) < 0 || reply->watch_report->detailed)
        return false;
    command_note("the running daemon is too old for these options, so a private one is used");
    return true;
}

static bool run_measure(struct run *run)
{
    /* An outer `run` would see nothing of what we sent to another daemon. */
    const bool nested = getenv("VKMEM_RUN");
    int error = run_measure_existing_daemon(run);

    if (error == -ECONNREFUSED || error == -EPERM ||
        (!error && !nested && run_needs_newer_daemon(run))) {
        error = private_daemon_start(&run->daemon, run->prefix.daemon);
        if (error) {
            command_fail("cannot start a private daemon: %s", strerror(-error));
            return false;
        }
        error = run_measure_at(run, run->daemon.address);
    }
    if (error && run->daemon.pid)
        command_fail("no daemon is running, and a private one did not start: %s",
                     private_daemon_last_words(&run->daemon));
    else if (error)
        command_fail("%s", run->connection ? connection_error(run->connection) : strerror(-error));
    return !error;
}

static bool run_prepare(struct run *run)
{
    int error = child_leave_others_behind();
    if (!error) {
        if (!run_read_gates(run) || !run_open_files(run) || !run_enable_layer(run) ||
            !run_measure(run))
            return false;
        error = descendant_monitor_new(&run->monitor, (uint32_t)run->daemon.pid,
                                       gates_are_set(&run->gates), run->prefix.layers);
    }
    if (error)
        command_fail("cannot follow the command's processes: %s", strerror(-error));
    return !error;
}

/* That no process was seen proves nothing if the loader would have left the layer out. */
static void run_check_loader(struct outcome *outcome)
{
    const enum loader_trial trial = loader_try();

    if (trial == LOADER_OMITS_LAYER)
        outcome_add_blind_spot(outcome,
                               "the Vulkan loader leaves vkmem's layer out, as vkconfig's settings "
                               "can make it. 'VK_LOADER_DEBUG=layer vulkaninfo' shows why");
    else if (trial == LOADER_TRIAL_FAILED)
        outcome_add_blind_spot(outcome, "a trial of the Vulkan loader crashed or hung, so it may "
                                        "leave vkmem's layer out. Try 'vkmemctl doctor'");
}

static bool run_write_stacks(struct run *run, const Wire__WatchReport *report)
{
    if (!report->detailed) {
        command_fail("there are no stacks, as the daemon is too old to keep them");
        return false;
    }
    struct symbols *symbols = symbols_new(report, run->began);
    int error = symbols ? 0 : -ENOMEM;
    if (!error && !run->invocation->json)
        error = sites_print(report, symbols, stderr);
    if (!error)
        error = sites_write_collapsed(report, symbols, outfile_stream(run->stacks.file));
    symbols_free(symbols);
    if (sites_unknown_bytes(report))
        command_note("%s of the peak are under [no stack]: a driver allocated them on its own, or "
                     "there were more different stacks than are kept",
                     format_size(sites_unknown_bytes(report)).text);
    return output_commit(&run->stacks, error);
}

static bool run_print_json(const struct run *run, const struct outcome *outcome)
{
    if (strcmp(run->report.path ?: "", "-") == 0)
        return true;
    const int error = run_report_print_json(outcome, stdout);
    if (error)
        command_fail("cannot print the report: %s", strerror(-error));
    return !error && command_flush();
}

static bool run_write_reports(struct run *run, const struct outcome *outcome)
{
    bool written = true;

    if (run->invocation->json)
        written = run_print_json(run, outcome);
    else
        run_report_print(outcome, stderr);
    if (run->stacks.file)
        written &= run_write_stacks(run, outcome->report);
    for (size_t i = 0; i < outcome->blind_spot_count; i++)
        command_note("%s", outcome->blind_spots[i]);
    return written;
}

static bool is_same_file(const char *one, const char *other)
{
    struct stat a, b;
    return stat(one, &a) == 0 && stat(other, &b) == 0 && a.st_dev == b.st_dev &&
           a.st_ino == b.st_ino;
}

/* A run that failed must not become the measure of the next. */
static bool run_save_report(struct run *run, const struct outcome *outcome, bool passed)
{
    const struct value *baseline = &run->invocation->options[OPTION_BASELINE];

    if (!passed && baseline->given && is_same_file(baseline->text, run->report.path)) {
        command_note("%s is left as it was, since it is the baseline and this run did not pass",
                     run->report.path);
        return true;
    }
    return output_commit(&run->report,
                         run_report_print_json(outcome, outfile_stream(run->report.file)));
}

/* Returns 0, or the exit status for a command that succeeded. */
static int run_conclude(struct run *run, int status)
{
    struct outcome outcome;
    SCOPED_REPLY(reply);

    if (measurement_read(run->connection, &reply) < 0) {
        command_fail("there is no report, as the daemon was lost: %s",
                     run->daemon.pid
                         ? "the private one that was started for this command ended early"
                         : connection_error(run->connection));
        return EXIT_RUN_FAILED;
    }
    outcome_init(&outcome, reply->watch_report, run->invocation->rest, status);
    outcome_add_outages(&outcome, run->outages);
    descendant_monitor_add_blind_spots(run->monitor, &outcome);
    if (gates_are_set(&run->gates) && !outcome.report->processes && !outcome.blind_spot_count)
        run_check_loader(&outcome);

    bool written = run_write_reports(run, &outcome);
    const int verdict = gates_judge(&run->gates, &outcome);
    if (run->report.file)
        written &= run_save_report(run, &outcome, !verdict && !outcome.status);
    return written ? verdict : EXIT_RUN_FAILED;
}

static int run_execute(struct run *run)
{
    char **argv = run->invocation->rest;
    int status;

    clock_gettime(CLOCK_REALTIME_COARSE, &run->began);
    const int error =
        child_run(argv, run->invocation->options[OPTION_WAIT].given, run->monitor, &status);
    if (error) {
        command_fail("cannot run '%s': %s", argv[0], strerror(-error));
        return status < 0 ? EXIT_RUN_FAILED : exit_status_of(status);
    }
    const int verdict = run_conclude(run, status);
    return exit_status_of(status) ?: verdict;
}

static int run_main(const struct invocation *invocation)
{
    struct run run = {
        .invocation = invocation,
        .report = {"report", invocation->options[OPTION_REPORT].text, NULL},
        .stacks = {"stacks", invocation->options[OPTION_STACKS].text, NULL},
    };
    const int status = run_prepare(&run) ? run_execute(&run) : EXIT_RUN_FAILED;

    descendant_monitor_free(run.monitor);
    connection_free(run.connection);
    private_daemon_stop(&run.daemon);
    outfile_discard(run.report.file);
    outfile_discard(run.stacks.file);
    baseline_clear(&run.gates.baseline);
    return status;
}

const struct command command_run = {
    .name = "run",
    .summary = "Run a command, and report its GPU memory use when it ends",
    .usage = "[OPTION]... [--] COMMAND [ARGUMENT]...",
    .description =
        "Counts the command and all its descendants, and what they share once. Needs no\n"
        "set-up: it enables the layer, and starts a private daemon if none is running.\n"
        "\n"
        "Exits as the command did; with 124 if that succeeded but broke --max,\n"
        "--no-leaks or --baseline; with 125 if run itself failed, or did not see enough\n"
        "to tell; 126 or 127 if the command cannot be run.",
    .example = "vkmemctl run -- vkcube --c 100\n"
               "vkmemctl run --max 2G --no-leaks --report gpu.json -- ctest\n"
               "vkmemctl run --baseline gpu.json --tolerance 10 -- ctest\n"
               "vkmemctl run --stacks peak.folded -- vkcube --c 100",
    .options =
        {
            [OPTION_MAX] = {"max", 0, &value_size, "fail if the peak is above SIZE"},
            [OPTION_NO_LEAKS] = {"no-leaks", 0, NULL, "fail if memory was leaked"},
            [OPTION_BASELINE] = {"baseline", 0, &value_file,
                                 "fail if it needs more than in an earlier report"},
            [OPTION_TOLERANCE] = {"tolerance", 0, &value_percent,
                                  "how much more --baseline allows (5)"},
            [OPTION_WAIT] = {"wait", 0, NULL, "wait for all descendants, not only the command"},
            [OPTION_REPORT] = {"report", 0, &value_file, "also write the report as JSON"},
            [OPTION_STACKS] = {"stacks", 0, &value_file,
                               "write which code made the peak, as folded stacks"},
        },
    .json = true,
    .takes_rest = true,
    .usage_status = EXIT_RUN_FAILED,
    .run = run_main,
};
