/* vkmemctl trace: history, or a live recording, as a Perfetto trace. */
#include "client/ctl/commands/trace/capture.h"
#include "client/ctl/commands/trace/replay.h"
#include "client/ctl/output/outfile.h"

#include <signal.h>
#include <string.h>
#include <unistd.h>

enum {
    OPTION_OUTPUT,
    OPTION_SINCE,
    OPTION_UNTIL,
    OPTION_FOLLOW
};

static int fail_to_write(const char *path, int error)
{
    return command_fail("cannot write %s: %s. Give another file to -o", path, strerror(-error));
}

static enum capture_result trace_replay(FILE *out, struct connection *connection,
                                        struct period period)
{
    const int64_t count = replay_write(out, connection, period);

    if (count < 0) {
        command_fail("%s", connection_error(connection));
        return CAPTURE_FAILED;
    }
    if (count == 0)
        command_fail("warning: the trace is empty: no usage is on record in that time");
    period_warn_of_fault(connection);
    return CAPTURE_DONE;
}

static int trace_save(const struct invocation *invocation, const char *path, struct period period)
{
    struct outfile *file;
    int error = outfile_open(&file, path);
    if (error)
        return fail_to_write(path, error);

    FILE *out = outfile_stream(file);
    if (isatty(fileno(out))) {
        outfile_discard(file);
        return command_usage_error(invocation->command,
                                   "a trace is binary: give -o a file or a pipe");
    }

    const enum capture_result result = invocation->options[OPTION_FOLLOW].given
                                           ? capture_run(out, invocation->connection)
                                           : trace_replay(out, invocation->connection, period);
    if (result == CAPTURE_FAILED) {
        outfile_discard(file);
        return EXIT_FAILURE;
    }
    error = outfile_commit(file);
    if (error)
        return fail_to_write(path, error);
    if (result == CAPTURE_CUT_SHORT)
        return command_fail("the recording ended early; %s holds all of it until then", path);
    return EXIT_SUCCESS;
}

static int trace_run(const struct invocation *invocation)
{
    const struct command *command = invocation->command;
    const struct value *options = invocation->options;

    if (options[OPTION_FOLLOW].given &&
        (options[OPTION_SINCE].given || options[OPTION_UNTIL].given))
        return command_usage_error(
            command, "--follow starts now and ends at Ctrl-C, so it takes no --since or --until");
    if (!options[OPTION_OUTPUT].given)
        return command_usage_error(command, "trace needs a file to write, as in -o gpu.pftrace");
    struct period period;
    const int status =
        period_choose(&period, command, &options[OPTION_SINCE], &options[OPTION_UNTIL], PERIOD_DAY);
    if (status)
        return status;

    /* A limit on file size is then an error with a message, like a full disk. */
    signal(SIGXFSZ, SIG_IGN);
    return trace_save(invocation, options[OPTION_OUTPUT].text, period);
}

const struct command command_trace = {
    .name = "trace",
    .summary = "Write history, or record live, as a Perfetto trace",
    .usage = "[OPTION]... -o FILE",
    .description = "The trace has a GPU Memory counter for each GPU and each process. Open it in\n"
                   "Perfetto's viewer or trace processor. The file appears only once it is whole.",
    .example = "vkmemctl trace --since 2h -o gpu.pftrace\nvkmemctl trace --follow -o gpu.pftrace",
    .options =
        {
            [OPTION_OUTPUT] = {"output", 'o', &value_file,
                               "where to write the trace; - for standard output"},
            [OPTION_SINCE] = {"since", 0, &value_time,
                              "from this time (default: 24 hours before the end)"},
            [OPTION_UNTIL] = {"until", 0, &value_time, "up to this time (default: now)"},
            [OPTION_FOLLOW] = {"follow", 'f', NULL, "record every event from now until Ctrl-C"},
        },
    .run = trace_run,
};
