/* vkmemctl run: time(1) for GPU memory. */
#include "client/ctl/input/command.h"
#include "client/ctl/commands/run/child.h"
#include "client/ctl/commands/run/gates.h"
#include "client/ctl/commands/run/sampling.h"
#include "client/ctl/launch/loader.h"
#include "client/ctl/launch/measurement.h"
#include "client/ctl/report/publish.h"
#include "common/format.h"
#include "common/util.h"
#include "proto/simulation.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>

#define DEFAULT_TOLERANCE (QUANTITY_WHOLE / 20)

enum option_index {
    OPTION_MAX,
    OPTION_MAX_VRAM,
    OPTION_NO_LEAKS,
    OPTION_BASELINE,
    OPTION_TOLERANCE,
    OPTION_EACH,
    OPTION_SAMPLED,
    OPTION_VRAM,
    OPTION_OVERCOMMIT,
    OPTION_FAIL_ALLOCATION,
    OPTION_WAIT,
    OPTION_REPORT,
    OPTION_STACKS,
    OPTION_HTML,
};

/* Functions that return a bool have printed the reason for a false one. */
struct run {
    const struct invocation *invocation;
    struct gates gates;
    struct prefix prefix;
    struct publication publication;
    struct helper daemon; /* zeroed if we use one that was there already */
    struct connection *connection;
    bool daemon_is_current; /* it is of this version, or a later one */
    bool may_start_scanner;
    struct sampling sampling;
    const struct outage_table *outages;
    struct descendant_monitor *monitor;
    struct timespec began;
};

static bool run_check_options(const struct run *run)
{
    static const struct {
        enum option_index option, needs;
    } pairs[] = {
        {OPTION_TOLERANCE, OPTION_BASELINE},
        {OPTION_EACH, OPTION_BASELINE},
        {OPTION_OVERCOMMIT, OPTION_VRAM},
    };
    const struct command *command = run->invocation->command;
    const struct value *options = run->invocation->options;

    for (size_t i = 0; i < ARRAY_SIZE(pairs); i++)
        if (options[pairs[i].option].given && !options[pairs[i].needs].given)
            return !command_usage_error(command, "--%s needs --%s",
                                        command->options[pairs[i].option].name,
                                        command->options[pairs[i].needs].name);
    if (options[OPTION_VRAM].given && !options[OPTION_VRAM].number)
        return !command_usage_error(command, "--vram needs a size above 0");
    return true;
}

static bool run_read_gates(struct run *run)
{
    const struct value *options = run->invocation->options;
    const struct value *tolerance = &options[OPTION_TOLERANCE];

    run->gates = (struct gates){
        .max = options[OPTION_MAX],
        .max_vram = options[OPTION_MAX_VRAM],
        .no_leaks = options[OPTION_NO_LEAKS].given,
        .tolerance = tolerance->given ? tolerance->number : DEFAULT_TOLERANCE,
        .each = options[OPTION_EACH].given,
        .sampled = options[OPTION_SAMPLED].given,
    };
    return !options[OPTION_BASELINE].given ||
           gates_read_baseline(&run->gates, options[OPTION_BASELINE].text);
}

/* What an outer `run` has set stays, but a variable that is only left over must change no result.
 */
static void run_set_simulation(const struct run *run)
{
    static const struct {
        enum option_index option;
        const char *variable;
    } settings[] = {
        {OPTION_VRAM, SIMULATION_VRAM},
        {OPTION_OVERCOMMIT, SIMULATION_OVERCOMMIT},
        {OPTION_FAIL_ALLOCATION, SIMULATION_FAIL_ALLOCATION},
    };

    for (size_t i = 0; i < ARRAY_SIZE(settings); i++) {
        const struct value *value = &run->invocation->options[settings[i].option];
        if (value->given)
            setenv(settings[i].variable, format_text("%" PRIu64, value->number ?: 1).text, 1);
        else if (!getenv("VKMEM_RUN"))
            unsetenv(settings[i].variable);
    }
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

    SCOPED_REPLY(reply);
    const int error =
        measurement_begin(run->connection, run->publication.stacks.file != NULL, &run->outages)
            ?: measurement_read(run->connection, &reply);
    run->daemon_is_current = !error && reply->watch_report->started;
    run->may_start_scanner = run->daemon_is_current && !reply->watch_report->sampled;
    return error;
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

/* An old daemon gives the totals, but not all that any option but these needs. */
static bool run_needs_newer_daemon(const struct run *run)
{
    bool needs = false;

    for (enum option_index option = 0; option <= OPTION_STACKS; option++)
        needs |= run->invocation->options[option].given && option != OPTION_WAIT &&
                 option != OPTION_REPORT;
    if (run->daemon_is_current || !needs)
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
        error = helper_start_daemon(&run->daemon, run->prefix.daemon);
        if (error) {
            command_fail("cannot start a private daemon: %s", strerror(-error));
            return false;
        }
        error = run_measure_at(run, run->daemon.address);
    }
    if (error && run->daemon.pid)
        command_fail("no daemon is running, and a private one did not start: %s",
                     helper_last_words(&run->daemon));
    else if (error)
        command_fail("%s", run->connection ? connection_error(run->connection) : strerror(-error));
    return !error;
}

static void run_start_scanner(struct run *run)
{
    run->may_start_scanner = false;
    sampling_start(&run->sampling, &run->prefix, run->daemon.pid ? &run->daemon : NULL);
    descendant_monitor_exclude(run->monitor, run->sampling.daemon.pid);
    descendant_monitor_exclude(run->monitor, run->sampling.scanner.pid);
}

static void run_start_scanner_if_wanted(void *context)
{
    struct run *run = context;

    if (run->may_start_scanner && descendant_monitor_wants_scanner(run->monitor))
        run_start_scanner(run);
}

static bool run_ensure_scanner(struct run *run)
{
    const char *fault = run->daemon_is_current ? NULL : "the outer run's daemon is too old";

    if (run->may_start_scanner) {
        run_start_scanner(run);
        fault = sampling_await(&run->sampling, run->connection);
    }
    if (fault)
        command_fail("--sampled needs a scanner, and there can be none: %s", fault);
    return !fault;
}

static bool run_prepare(struct run *run)
{
    const struct value *options = run->invocation->options;
    int error = child_leave_others_behind();

    if (!error) {
        run_set_simulation(run);
        if (!run_check_options(run) || !run_read_gates(run) ||
            !publication_open(&run->publication, run->invocation, options[OPTION_REPORT].text,
                              options[OPTION_STACKS].text, options[OPTION_HTML].text,
                              options[OPTION_BASELINE].text) ||
            !run_enable_layer(run) || !run_measure(run))
            return false;
        error =
            descendant_monitor_new(&run->monitor, gates_are_set(&run->gates), run->prefix.layers);
    }
    if (error)
        return !command_fail("cannot follow the command's processes: %s", strerror(-error));
    descendant_monitor_exclude(run->monitor, run->daemon.pid);
    return !run->gates.sampled || run_ensure_scanner(run);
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

/* `changes` gets the members of any comparison's JSON, unless it is NULL. */
static int run_judge(const struct run *run, const struct outcome *outcome, struct emitter *changes)
{
    if (!run->gates.baseline)
        return gates_judge(&run->gates, outcome, NULL);

    json_t *document = document_of_outcome(outcome);
    struct comparison comparison = {0};
    int verdict = EXIT_RUN_FAILED;

    if (document && comparison_init(&comparison, run->gates.baseline, document)) {
        fputs("Against the baseline\n", stderr);
        comparison_print(&comparison, stderr);
        for (size_t i = 0; i < comparison.warning_count; i++)
            command_note("%s", comparison.warnings[i]);
        verdict = gates_judge(&run->gates, outcome, &comparison);
        if (changes)
            comparison_put(&comparison, changes);
    } else if (document) {
        command_fail("out of memory");
    }
    comparison_clear(&comparison);
    json_decref(document);
    return verdict;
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
    const char *path = run->publication.report.path;

    if (!passed && path && baseline->given && is_same_file(baseline->text, path)) {
        command_note("%s is left as it was, since it is the baseline and this run did not pass",
                     path);
        return true;
    }
    return publication_save(&run->publication, outcome);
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
    sampling_complete(&run->sampling, reply->watch_report);
    outcome_init(&outcome, reply->watch_report);
    outcome_set_command(&outcome, run->invocation->rest, status);
    outcome.vram = strtoull(getenv(SIMULATION_VRAM) ?: "0", NULL, 10);
    outcome_add_outages(&outcome, run->outages);
    descendant_monitor_add_blind_spots(run->monitor, &outcome);
    if (gates_are_set(&run->gates) && !outcome.report->processes && !outcome.blind_spot_count)
        run_check_loader(&outcome);

    bool written =
        publication_resolve(&run->publication, &outcome, reply->watch_report, run->began);
    written &= publication_print(&run->publication, &outcome, stderr);

    struct judgement judgement = {0};
    const bool has_page = run->publication.page.file;
    command_keep_messages(has_page ? &judgement.reasons : NULL);
    const int verdict = run_judge(run, &outcome, has_page ? &judgement.comparison : NULL);
    command_keep_messages(NULL);
    if (gates_are_set(&run->gates))
        judgement.verdict = !verdict                      ? "passed"
                            : verdict == EXIT_GATE_BROKEN ? "broken"
                                                          : "undecided";
    written &= publication_save_page(&run->publication, &outcome, &judgement);
    written &= run_save_report(run, &outcome, !verdict && !outcome.status);
    return written ? verdict : EXIT_RUN_FAILED;
}

static int run_execute(struct run *run)
{
    const struct following following = {
        .monitor = run->monitor,
        .waits = run->invocation->options[OPTION_WAIT].given,
        .after_look = run_start_scanner_if_wanted,
        .context = run,
    };
    char **argv = run->invocation->rest;
    int status;

    clock_gettime(CLOCK_REALTIME_COARSE, &run->began);
    const int error = child_run(argv, &following, &status);
    if (error) {
        command_fail("cannot run '%s': %s", argv[0], strerror(-error));
        return status < 0 ? EXIT_RUN_FAILED : exit_status_of(status);
    }
    const int verdict = run_conclude(run, status);
    return exit_status_of(status) ?: verdict;
}

static int run_main(const struct invocation *invocation)
{
    struct run run = {.invocation = invocation};
    const int status = run_prepare(&run) ? run_execute(&run) : EXIT_RUN_FAILED;

    descendant_monitor_free(run.monitor);
    connection_free(run.connection);
    sampling_stop(&run.sampling);
    helper_stop(&run.daemon);
    publication_close(&run.publication);
    json_decref(run.gates.baseline);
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
        "Exits as the command did; with 124 if that succeeded but broke a gate, such as\n"
        "--max; with 125 if run itself failed, or did not see enough to tell; 126 or\n"
        "127 if the command cannot be run.",
    .example = "vkmemctl run -- vkcube --c 100\n"
               "vkmemctl run --max 2G --no-leaks --report gpu.json -- ctest\n"
               "vkmemctl run --baseline gpu.json --each --tolerance 10 -- ctest\n"
               "vkmemctl run --vram 2G -- vkcube --c 100\n"
               "vkmemctl run --stacks peak.folded -- vkcube --c 100",
    .options =
        {
            [OPTION_MAX] = {"max", 0, &value_size, "fail if the peak is above SIZE"},
            [OPTION_MAX_VRAM] = {"max-vram", 0, &value_size,
                                 "fail if the peak on the device is above SIZE"},
            [OPTION_NO_LEAKS] = {"no-leaks", 0, NULL, "fail if memory was leaked"},
            [OPTION_BASELINE] = {"baseline", 0, &value_file,
                                 "fail if it needs more than in an earlier report"},
            [OPTION_TOLERANCE] = {"tolerance", 0, &value_percent,
                                  "how much more --baseline allows (5)"},
            [OPTION_EACH] = {"each", 0, NULL, "hold each program against the baseline too"},
            [OPTION_SAMPLED] = {"sampled", 0, NULL,
                                "let the gates count what the scanner sees too"},
            [OPTION_VRAM] = {"vram", 0, &value_size, "give each process a card of at most SIZE"},
            [OPTION_OVERCOMMIT] = {"overcommit", 0, NULL, "let allocations past --vram succeed"},
            [OPTION_FAIL_ALLOCATION] = {"fail-allocation", 0, &value_count,
                                        "fail that vkAllocateMemory of each process"},
            [OPTION_WAIT] = {"wait", 0, NULL, "wait for all descendants, not only the command"},
            [OPTION_REPORT] = {"report", 0, &value_file, "also write the report as JSON"},
            [OPTION_STACKS] = {"stacks", 0, &value_file,
                               "write which code made the peak, as folded stacks"},
            [OPTION_HTML] = {"html", 0, &value_file, "also write the report as a page"},
        },
    .json = true,
    .takes_rest = true,
    .usage_status = EXIT_RUN_FAILED,
    .run = run_main,
};
