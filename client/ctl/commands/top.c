/* vkmemctl top: who holds what, as a plain table, as JSON, or by way of the interactive view. */
#include "client/ctl/input/command.h"
#include "client/ctl/output/display.h"
#include "client/ctl/output/document.h"
#include "client/ctl/output/format.h"
#include "client/ctl/tui/tui.h"
#include "client/ctl/views/remarks.h"
#include "client/ctl/views/snapshot_json.h"
#include "common/util.h"

#include <errno.h>
#include <inttypes.h>

enum {
    BY,
    AT,
    ONCE,
    COUNT,
    DELAY,
    SORT,
    REVERSE,
    PID,
    USER,
    GPU
};

static const char *grouping_name(size_t grouping)
{
    static const char *const names[] = {
        [WIRE__GROUPING__GROUPING_NONE] = "process",
        [WIRE__GROUPING__GROUPING_USER] = "user",
        [WIRE__GROUPING__GROUPING_UNIT] = "unit",
    };
    return grouping < ARRAY_SIZE(names) ? names[grouping] : NULL;
}

static const char *column_name(size_t id)
{
    return id < COLUMN_COUNT ? columns[id].name : NULL;
}

static const struct value_type grouping_type = {.name = "WHAT", .choice = grouping_name};
static const struct value_type column_type = {.name = "COLUMN", .choice = column_name};

static void print_gpu(const Wire__Gpu *gpu, int width)
{
    display_paragraph(stdout, width, "GPU %" PRIu32 ": %s", gpu->id, gpu->name);
    uint64_t in_heaps = 0;
    for (size_t i = 0; i < gpu->n_heaps; i++) {
        const Wire__Heap *heap = gpu->heaps[i];
        printf("  heap %" PRIu32 " %-14s %9s of %s\n", heap->index,
               heap->device_local ? "(device-local)" : "(host)", format_size(heap->used).text,
               format_size(heap->size).text);
        in_heaps += heap->used;
    }
    if (gpu->used > in_heaps)
        printf("  %-21s %9s\n", "heap unknown", format_size(gpu->used - in_heaps).text);
}

static int print_plain(const struct listing *listing, const struct listing_query *query, bool rates)
{
    const Wire__Snapshot *snapshot = &listing->snapshot;
    const int width = display_columns(stdout);
    int error = 0;

    printf("%s of GPU memory used at %s\n", format_size(snapshot->used).text,
           format_time(snapshot->time).text);
    for (size_t i = 0; i < snapshot->n_gpus; i++)
        print_gpu(snapshot->gpus[i], width);
    putchar('\n');

    if (listing->count) {
        const struct column_set set =
            column_choose(query->by, query->sort, width ? width : 80, rates);
        struct table table = column_tabulate(&set, listing->rows, listing->count);
        error = table_print(&table, stdout);
        table_clear(&table);
    } else {
        display_paragraph(stdout, width, "%s", remarks_on_emptiness(listing));
    }

    const struct remarks remarks = remarks_about(listing);
    if (remarks.count)
        putchar('\n');
    for (size_t i = 0; i < remarks.count; i++)
        display_paragraph(stdout, width, "%s", remarks.items[i].text);
    return error;
}

static int print_json(const struct listing *listing, const struct listing_query *query)
{
    Wire__SnapshotRequest request = WIRE__SNAPSHOT_REQUEST__INIT;
    request.by = query->by;
    request.at = query->at;
    return snapshot_json_print(&listing->snapshot, &request, stdout);
}

static int print_snapshot(const struct invocation *invocation, const struct listing_query *query,
                          struct trend *trend)
{
    const bool repeats = invocation->options[COUNT].number > 1;
    struct listing listing = {0};
    Wire__Reply *reply;

    if (listing_fetch(invocation->connection, query, &reply) < 0)
        return command_fail("%s", connection_error(invocation->connection));
    if (repeats)
        trend_update(trend, reply->snapshot, clock_ns(CLOCK_MONOTONIC));

    int error = listing_build(&listing, reply->snapshot, query, trend);
    if (!error && query->gpu.given && listing.snapshot.n_gpus == 0)
        error = -ENODEV;
    if (!error)
        error =
            invocation->json ? print_json(&listing, query) : print_plain(&listing, query, repeats);
    listing_clear(&listing);
    connection_reply_free(reply);

    if (error == -ENODEV)
        return command_fail("the daemon knows no GPU %" PRIu64 ". 'vkmemctl top' lists the GPUs",
                            query->gpu.number);
    return error ? command_fail("out of memory") : EXIT_SUCCESS;
}

static int print_snapshots(const struct invocation *invocation, const struct listing_query *query,
                           uint64_t delay)
{
    struct trend trend = {0};
    uint64_t due = clock_ns(CLOCK_MONOTONIC);
    int status = print_snapshot(invocation, query, &trend);

    for (uint64_t i = 1; i < invocation->options[COUNT].number && !status && command_flush(); i++) {
        due = max_u64(due + delay, clock_ns(CLOCK_MONOTONIC));
        const struct timespec until = timespec_from_ns(due);
        while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == EINTR)
            continue;
        if (!invocation->json)
            putchar('\n');
        status = print_snapshot(invocation, query, &trend);
    }
    trend_clear(&trend);
    return status;
}

static int top_run(const struct invocation *invocation)
{
    const struct command *command = invocation->command;
    const struct value *options = invocation->options;
    const uint64_t delay = options[DELAY].given ? options[DELAY].number : NS_PER_S;
    const struct listing_query query = {
        .by = (Wire__Grouping)options[BY].number,
        .at = (int64_t)options[AT].number,
        .sort = options[SORT].given ? (enum column_id)options[SORT].number : COLUMN_PSS,
        .reverse = options[REVERSE].given,
        .pid = options[PID],
        .user = options[USER],
        .gpu = options[GPU],
    };

    if (options[COUNT].number > 1 && (options[ONCE].given || options[AT].given))
        return command_usage_error(command, "-n repeats the live table. Leave out either -n or %s",
                                   options[ONCE].given ? "--once" : "--at");
    if (!column_applies(query.sort, query.by))
        return command_usage_error(command, "a table by %s has no column '%s' to sort by",
                                   grouping_name(query.by), columns[query.sort].name);
    if (options[AT].number > clock_ns(CLOCK_REALTIME))
        return command_usage_error(command,
                                   "--at: %s is in the future. Give a time that has passed",
                                   format_time(query.at).text);

    if (invocation->json || options[ONCE].given || options[COUNT].given || !tui_is_possible())
        return print_snapshots(invocation, &query, delay);
    return tui_run(invocation->connection, &query, delay);
}

const struct command command_top = {
    .name = "top",
    .summary = "Show who holds GPU memory",
    .usage = "[OPTION]...",
    .description = "Interactive on a terminal, where ? lists the keys; one plain table otherwise.\n"
                   "RSS is all that a process holds. PSS divides shared memory among its holders,\n"
                   "so it adds up to what is used. A figure that is unknown shows as -.",
    .example = "vkmemctl top\n"
               "vkmemctl top --by user --once\n"
               "vkmemctl top --at 'yesterday 23:40' --json",
    .options =
        {
            [BY] = {"by", 0, &grouping_type, "one row for each process, user or unit"},
            [AT] = {"at", 0, &value_time, "the table as it stood then"},
            [ONCE] = {"once", 0, NULL, "print one plain table, even on a terminal"},
            [COUNT] = {"count", 'n', &value_count, "print so many plain tables or JSON documents"},
            [DELAY] = {"delay", 'd', &value_seconds, "time between updates (default: 1)"},
            [SORT] = {"sort", 's', &column_type, "sort by this column (default: pss)"},
            [REVERSE] = {"reverse", 'r', NULL, "sort the other way"},
            [PID] = {"pid", 'p', &value_pid, "only this process"},
            [USER] = {"user", 'u', &value_user, "only this user's processes"},
            [GPU] = {"gpu", 0, &value_gpu, "only this GPU, and what processes hold on it"},
        },
    .json = true,
    .run = top_run,
};
