/* vkmemctl run: time(1) for GPU memory. */
#include "client/ctl/input/command.h"
#include "client/ctl/commands/run/child.h"
#include "client/ctl/commands/run/private_daemon.h"
#include "client/ctl/commands/run/report.h"
#include "client/ctl/launch/prefix.h"
#include "client/ctl/launch/watch.h"
#include "client/ctl/output/document.h"
#include "client/ctl/output/format.h"
#include "client/ctl/output/outfile.h"

#include <errno.h>
#include <string.h>

#define DEFAULT_DATA_DIRS "/usr/local/share:/usr/share"

enum {
    EXIT_GATE_BROKEN = 124,
    EXIT_RUN_FAILED = 125,
};

enum {
    OPTION_MAX,
    OPTION_NO_LEAKS,
    OPTION_REPORT,
};

/* Functions that return a bool have printed the reason for a false one. */
struct run {
    const struct invocation *invocation;
    struct prefix prefix;
    struct outfile *report_file;
    struct private_daemon *daemon; /* NULL if one was there already */
    struct connection *connection;
};

static bool run_check_report_file(const struct run *run, int error)
{
    if (error)
        command_fail("cannot write the report to %s: %s",
                     run->invocation->options[OPTION_REPORT].text, strerror(-error));
    return !error;
}

static int prepend_data_dir(const char *folder)
{
    const char *others = getenv("XDG_DATA_DIRS");
    char *list;

    if (asprintf(&list, "%s:%s", folder, others && *others ? others : DEFAULT_DATA_DIRS) < 0)
        return -ENOMEM;
    const int error = setenv("XDG_DATA_DIRS", list, 1) < 0 ? -errno : 0;
    free(list);
    return error;
}

/* Where the loader finds another copy too, only the first to be loaded reports. */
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
    error = prefix_check_layer(&run->prefix) ?: prepend_data_dir(share);
    if (error) {
        command_fail("cannot use the layer at %s/" PREFIX_MANIFEST ": %s. Install vkmem again",
                     share, strerror(-error));
        return false;
    }
    unsetenv("VKMEM_DISABLE");
    return true;
}

/* `address` may be NULL, as for connection_new(). The command's layer is sent there too. */
static int run_watch_at(struct run *run, const char *address)
{
    connection_free(run->connection);
    run->connection = NULL;
    if (address && setenv("VKMEM_SOCKET", address, 1) < 0)
        return -errno;
    run->connection = connection_new(address);
    return run->connection ? watch_begin(run->connection) : -ENOMEM;
}

/* A relative path would lead elsewhere once the command has changed its folder. */
static int run_watch_existing_daemon(struct run *run)
{
    const char *address = run->invocation->socket ?: getenv("VKMEM_SOCKET");
    char *absolute = address && !strchr("/@", *address) ? realpath(address, NULL) : NULL;

    const int error = run_watch_at(run, absolute ?: run->invocation->socket);
    free(absolute);
    return error;
}

static bool run_watch(struct run *run)
{
    int error = run_watch_existing_daemon(run);

    if (error == -ECONNREFUSED || error == -EPERM) {
        error = private_daemon_new(&run->daemon, run->prefix.daemon);
        if (error) {
            command_fail("cannot start a private daemon: %s", strerror(-error));
            return false;
        }
        error = run_watch_at(run, private_daemon_address(run->daemon));
    }
    if (error && run->daemon)
        command_fail("no daemon is running, and a private one did not start: %s",
                     private_daemon_last_words(run->daemon));
    else if (error)
        command_fail("%s", run->connection ? connection_error(run->connection) : strerror(-error));
    return !error;
}

/* Returns 0, or the exit status for a command that succeeded. */
static int run_judge(const struct run *run, const Wire__WatchReport *report)
{
    const struct value *max = &run->invocation->options[OPTION_MAX];
    const bool no_leaks = run->invocation->options[OPTION_NO_LEAKS].given;
    int verdict = 0;

    if (max->given && report->peak > max->number) {
        command_fail("the peak of %s broke --max %s, by %s", format_size(report->peak).text,
                     max->text, format_size(report->peak - max->number).text);
        verdict = EXIT_GATE_BROKEN;
    }
    if (no_leaks && report->leaked) {
        command_fail("leaking %s broke --no-leaks", format_size(report->leaked).text);
        verdict = EXIT_GATE_BROKEN;
    }
    if (!verdict && report->incomplete && (max->given || no_leaks)) {
        command_fail("the figures are incomplete, so they prove nothing. See the daemon's log");
        verdict = EXIT_RUN_FAILED;
    }
    return verdict;
}

static bool run_write_report(struct run *run, const Wire__WatchReport *report, int status)
{
    if (!run->report_file)
        return true;

    int error = document_print(run_report_json(report, status), outfile_stream(run->report_file));
    if (!error) {
        error = outfile_commit(run->report_file);
        run->report_file = NULL;
    }
    return run_check_report_file(run, error);
}

/* Returns as run_judge() does. */
static int run_conclude(struct run *run, int status)
{
    Wire__Reply *reply;

    if (watch_read(run->connection, &reply) < 0) {
        command_fail("there is no report, as the daemon was lost: %s",
                     run->daemon ? "the private one that was started for this command ended early"
                                 : connection_error(run->connection));
        return EXIT_RUN_FAILED;
    }
    run_report_print(reply->watch_report, run->invocation->rest[0], stderr);
    int verdict = run_judge(run, reply->watch_report);
    if (!run_write_report(run, reply->watch_report, status))
        verdict = EXIT_RUN_FAILED;
    connection_reply_free(reply);
    return verdict;
}

static int run_execute(struct run *run)
{
    char **argv = run->invocation->rest;
    const char *path = run->invocation->options[OPTION_REPORT].text;

    if (path && !run_check_report_file(run, outfile_open(&run->report_file, path)))
        return EXIT_RUN_FAILED;
    if (!run_enable_layer(run) || !run_watch(run))
        return EXIT_RUN_FAILED;

    int status;
    const int error = child_run(argv, &status);
    if (error) {
        command_fail("cannot run '%s': %s", argv[0], strerror(-error));
        return status < 0 ? EXIT_RUN_FAILED : status;
    }
    const int verdict = run_conclude(run, status);
    return status ? status : verdict;
}

static int run_main(const struct invocation *invocation)
{
    struct run run = {.invocation = invocation};
    const int status = run_execute(&run);

    connection_free(run.connection);
    private_daemon_free(run.daemon);
    outfile_discard(run.report_file);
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
        "Exits as the command did; with 124 if that succeeded but broke --max or\n"
        "--no-leaks; with 125 if run itself failed; 126 or 127 if it cannot be run.",
    .example = "vkmemctl run -- vkcube --c 100\n"
               "vkmemctl run --max 2G --no-leaks --report gpu.json -- ctest",
    .options =
        {
            [OPTION_MAX] = {"max", 0, &value_size, "fail if the peak is above SIZE"},
            [OPTION_NO_LEAKS] = {"no-leaks", 0, NULL, "fail if memory was leaked"},
            [OPTION_REPORT] = {"report", 0, &value_file, "also write the report as JSON"},
        },
    .takes_rest = true,
    .usage_status = EXIT_RUN_FAILED,
    .run = run_main,
};
