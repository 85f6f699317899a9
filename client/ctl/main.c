/* vkmemctl: finds the command, runs it, and checks that its output arrived. */
#include "client/ctl/input/command.h"
#include "client/ctl/input/help.h"
#include "client/ctl/input/parser.h"
#include "client/ctl/output/display.h"

#include <getopt.h>
#include <stdio.h>
#include <string.h>

extern const struct command command_top, command_objects, command_resources, command_addr,
    command_events, command_history, command_usage, command_failures, command_alerts, command_run,
    command_attach, command_diff, command_android, command_trace, command_report, command_metrics,
    command_doctor;

/* In the order of --help. */
static const struct command *const commands[] = {
    &command_top,     &command_objects,  &command_resources,
    &command_addr,    &command_events,   &command_history,
    &command_usage,   &command_failures, &command_alerts,
    &command_report,  &command_run,      &command_attach,
    &command_diff,    &command_android,  &command_trace,
    &command_metrics, &command_doctor,   NULL,
};

static int find_command(const char *name, const struct command **found)
{
    struct help_guess guess = {.typed = name};

    for (const struct command *const *command = commands; *command; command++) {
        if (strcmp((*command)->name, name) == 0) {
            *found = *command;
            return EXIT_SUCCESS;
        }
        help_guess_offer(&guess, (*command)->name);
    }
    if (guess.best)
        return command_usage_error(NULL, "unknown command '%s'. Did you mean '%s'?", name,
                                   guess.best);
    return command_usage_error(NULL, "unknown command '%s'", name);
}

/* `topic` may be NULL. */
static int show_help(const char *topic)
{
    const struct command *command = NULL;
    const int status = topic ? find_command(topic, &command) : EXIT_SUCCESS;

    if (command)
        help_print_command(command);
    else if (!topic)
        help_print_overview(commands);
    return status;
}

static int run_command(struct invocation *invocation, int argc, char **argv)
{
    int status = find_command(argv[0], &invocation->command);
    if (!invocation->command || !parser_read(invocation, argc, argv, &status))
        return status;

    invocation->connection = connection_new(invocation->socket);
    if (!invocation->connection)
        return command_fail("out of memory");
    connection_use_local_time(invocation->connection);
    status = invocation->command->run(invocation);
    connection_free(invocation->connection);
    return status;
}

static int dispatch(int argc, char **argv)
{
    static const struct option options[] = {
        {"json", no_argument, NULL, 'j'},
        {"socket", required_argument, NULL, 's'},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        {0},
    };
    struct invocation invocation = {0};

    for (int key, word = 1; (key = getopt_long(argc, argv, "+:h", options, NULL)) >= 0;
         word = optind) {
        switch (key) {
        case 'j':
            invocation.json = true;
            break;
        case 's':
            if (invocation.socket && strcmp(invocation.socket, optarg) != 0)
                command_note("--socket takes one value, so '%.80s' replaces '%.80s'", optarg,
                             invocation.socket);
            invocation.socket = optarg;
            break;
        case 'h':
            return show_help(NULL);
        case 'V':
            puts("vkmemctl " VKMEM_VERSION);
            return EXIT_SUCCESS;
        case ':':
            return command_usage_error(NULL, "--socket needs a value: %s", value_socket.forms);
        default:
            return command_usage_error(
                NULL, "unknown option '%s'. A command's options follow its name", argv[word]);
        }
    }
    if (optind >= argc)
        return command_usage_error(NULL, "name a command, as in 'vkmemctl top'");
    if (strcmp(argv[optind], "help") == 0)
        return show_help(argv[optind + 1]);

    const int status = run_command(&invocation, argc - optind, argv + optind);
    arena_clear(&invocation.arena);
    return status;
}

int main(int argc, char **argv)
{
    display_init();

    const int status = dispatch(argc, argv);
    if (command_flush())
        return status;
    command_fail("cannot write to standard output: %s", strerror(command_output_error()));
    return status ? status : EXIT_FAILURE;
}
