/* vkmemctl top: who holds what, as a plain table, as JSON, or by way of the interactive view. */
#include "client/ctl/input/command.h"
#include "client/ctl/input/gpu.h"
#include "client/ctl/tui/terminal.h"
#include "client/ctl/tui/tui.h"
#include "client/ctl/views/plain.h"
#include "client/ctl/views/snapshot_json.h"
#include "common/util.h"

#include <errno.h>
#include <unistd.h>

enum {
    BY,
    AT,
    ONCE,
    BRIEF,
    COUNT,
    DELAY,
    SORT,
    REVERSE,
    COLUMNS,
    COMMANDS,
    PID,
    NAME,
    USER,
    GPU
};

static int print_snapshot(const struct invocation *invocation, const struct tui_options *asked,
                          struct trend *trend)
{
    struct layout_choice choice = asked->columns;
    struct listing listing = {0};
    SCOPED_REPLY(reply);

    if (listing_fetch(invocation->connection, &asked->query, &reply) < 0)
        return command_fail("%s", connection_error(invocation->connection));
    value_for_each (gpu, &asked->query.gpus)
        if (!gpu_choose(gpu, reply->snapshot))
            return EXIT_FAILURE;
    /* A rate takes two snapshots. */
    if (invocation->options[COUNT].number > 1)
        trend_update(trend, reply->snapshot, clock_ns(CLOCK_MONOTONIC));
    else if (asked->query.sort != COLUMN_RATE)
        choice.hidden |= COLUMN_BIT(COLUMN_RATE);

    int error = listing_build(&listing, reply->snapshot, &asked->query, trend);
    if (!error && invocation->options[BRIEF].given)
        plain_print_line(&listing);
    else if (!error)
        error = invocation->json ? snapshot_json_print(&listing, stdout)
                                 : plain_print_table(&listing, &choice, asked->query.sort);
    listing_clear(&listing);
    return error ? command_fail("out of memory") : EXIT_SUCCESS;
}

static int print_snapshots(const struct invocation *invocation, struct tui_options *asked)
{
    const bool brief = invocation->options[BRIEF].given;
    struct trend trend = {0};
    uint64_t due = clock_ns(CLOCK_MONOTONIC);

    connection_backdate(invocation->connection);
    asked->query.on_screen = brief || (!invocation->json && isatty(STDOUT_FILENO));
    /* An overlay gives its command only a few hundredths of a second. */
    asked->query.fresh = !brief;
    int status = print_snapshot(invocation, asked, &trend);
    asked->query.fresh = listing_needs_fresh_samples(asked->delay);

    for (uint64_t i = 1; i < invocation->options[COUNT].number && !status && command_flush(); i++) {
        due = max_u64(due + asked->delay, clock_ns(CLOCK_MONOTONIC));
        const struct timespec until = timespec_from_ns(due);
        while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == EINTR)
            continue;
        if (!invocation->json && !brief)
            putchar('\n');
        status = print_snapshot(invocation, asked, &trend);
    }
    trend_clear(&trend);
    return status;
}

static struct tui_options read_options(const struct value *options)
{
    struct tui_options asked = {
        .query =
            {
                .by = (Wire__Grouping)options[BY].number,
                .at = (int64_t)options[AT].number,
                .sort = options[SORT].given ? (enum column_id)options[SORT].number : COLUMN_PSS,
                .reverse = options[REVERSE].given,
                .processes = options[PID],
                .names = options[NAME],
                .users = options[USER],
                .gpus = options[GPU],
            },
        .columns = {.commands = options[COMMANDS].given},
        .delay = options[DELAY].given ? options[DELAY].number : NS_PER_S,
        .by_given = options[BY].given,
        .order_given = options[SORT].given || options[REVERSE].given,
    };
    uint8_t place = 0;

    value_for_each (column, &options[COLUMNS]) {
        if (!(asked.columns.shown & COLUMN_BIT(column->number)))
            asked.columns.places[column->number] = place++;
        asked.columns.shown |= COLUMN_BIT(column->number);
        asked.columns.hidden = ~asked.columns.shown;
    }
    return asked;
}

static int top_run(const struct invocation *invocation)
{
    const struct command *command = invocation->command;
    const struct value *options = invocation->options;
    struct tui_options asked = read_options(options);
    const Wire__Grouping by = asked.query.by;

    if (options[COUNT].number > 1 && (options[ONCE].given || options[AT].given))
        return command_usage_error(command, "-n repeats the live table. Leave out either -n or %s",
                                   options[ONCE].given ? "--once" : "--at");
    for (enum column_id id = 0; id < COLUMN_COUNT; id++)
        if ((id == asked.query.sort || (asked.columns.shown & COLUMN_BIT(id))) &&
            !group_has_column(by, id))
            return command_usage_error(command, "a table by %s has no column '%s'",
                                       group_by_name(by), column_get(id).name);
    if (options[AT].number > clock_ns(CLOCK_REALTIME))
        return command_usage_error(command,
                                   "--at: %s is in the future. Give a time that has passed",
                                   format_time(asked.query.at).text);
    if (invocation->json && options[BRIEF].given)
        return command_usage_error(command, "give --json or --brief, not both");

    if (invocation->json || options[ONCE].given || options[BRIEF].given || options[COUNT].given ||
        !terminal_is_capable())
        return print_snapshots(invocation, &asked);
    asked.query.on_screen = true;
    return tui_run(invocation->connection, &asked);
}

const struct command command_top = {
    .name = "top",
    .summary = "Show who holds GPU memory",
    .usage = "[OPTION]...",
    .description = "Interactive on a terminal, where ? lists the keys; one plain table otherwise.\n"
                   "RSS is all that a process holds. PSS divides shared memory among its holders,\n"
                   "so it adds up to what is used. A figure that is unknown shows as -.\n"
                   "-o, -p, --name, -u and --gpu may be repeated, or take lists such as A,B.\n"
                   "A column also goes by its heading, such as VRAM.",
    .example = "vkmemctl top\n"
               "vkmemctl top --by user --once\n"
               "vkmemctl top --name python,node --sort vram --commands\n"
               "vkmemctl top --at 'yesterday 23:40' --json",
    .options =
        {
            [BY] = {"by", 0, &value_grouping, "one row for each process, user, name and so on"},
            [AT] = {"at", 0, &value_time, "the table as it stood then"},
            [ONCE] = {"once", 0, NULL, "print one plain table, even on a terminal"},
            [BRIEF] = {"brief", 0, NULL, "print one line, for a status bar"},
            [COUNT] = {"count", 'n', &value_count, "print so many plain tables or JSON documents"},
            [DELAY] = {"delay", 'd', &value_seconds, "time between updates (default: 1)"},
            [SORT] = {"sort", 's', &value_column, "sort by this column (default: pss)"},
            [REVERSE] = {"reverse", 'r', NULL, "sort the other way"},
            [COLUMNS] = {"columns", 'o', &value_column, "show these columns, in this order",
                         .list = true},
            [COMMANDS] = {"commands", 'c', NULL, "show command lines in place of names"},
            [PID] = {"pid", 'p', &value_process, "only these processes", .list = true},
            [NAME] = {"name", 0, &value_name, "only processes with this in their name",
                      .list = true},
            [USER] = {"user", 'u', &value_user, "only these users' processes", .list = true},
            [GPU] = {"gpu", 0, &value_gpu, "only these GPUs, and what processes hold on them",
                     .list = true},
        },
    .json = true,
    .run = top_run,
};
