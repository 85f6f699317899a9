/* vkmemctl usage: who used how much over a stretch of time, and who grew. */
#include "client/ctl/views/usage.h"

#include "client/ctl/input/period.h"
#include "client/ctl/views/group.h"

#include <errno.h>
#include <strings.h>

enum {
    OPTION_SINCE,
    OPTION_UNTIL,
    OPTION_BY,
    OPTION_SORT,
    OPTION_COUNT,
    OPTION_CSV,
};

enum {
    TABLE_ROWS_USUAL = 20,
};

static const char *order_name(size_t order)
{
    static const char *const names[] = {
        [WIRE__USAGE_ORDER__USAGE_ORDER_HOURS] = "hours",
        [WIRE__USAGE_ORDER__USAGE_ORDER_MEAN] = "mean",
        [WIRE__USAGE_ORDER__USAGE_ORDER_PEAK] = "peak",
        [WIRE__USAGE_ORDER__USAGE_ORDER_GROWTH] = "growth",
    };

    return order < ARRAY_SIZE(names) ? names[order] : NULL;
}

static int order_parse(const char *text, uint64_t *order)
{
    if (strcasecmp(text, "GiB-hours") == 0)
        text = "hours";
    for (*order = 0; order_name(*order); ++*order)
        if (strcasecmp(text, order_name(*order)) == 0)
            return 0;
    return -EINVAL;
}

static const struct value_type value_order = {
    .name = "COLUMN",
    .parse = order_parse,
    .choice = order_name,
};

static int usage_show(const struct invocation *invocation, Wire__UsageRows usage, Wire__Grouping by)
{
    const struct value *count = &invocation->options[OPTION_COUNT];
    const bool csv = invocation->options[OPTION_CSV].given;
    const uint64_t most = count->given              ? count->number
                          : csv || invocation->json ? UINT64_MAX
                                                    : TABLE_ROWS_USUAL;

    usage.omitted += excess_u64(usage.n_rows, most);
    usage.n_rows = min_u64(usage.n_rows, most);
    if (invocation->json) {
        struct emitter out = emitter_begin();
        usage_put(&out, &usage, by);
        return command_print_json(&out);
    }
    if (!csv)
        return usage_print(&usage, by) ? command_fail("out of memory") : EXIT_SUCCESS;

    usage_print_csv(&usage, by);
    usage_print_coverage(stderr, &usage);
    if (usage.omitted)
        command_note("%s left out", format_plural(usage.omitted, "row is", "rows are").text);
    return EXIT_SUCCESS;
}

static int usage_run(const struct invocation *invocation)
{
    const struct value *options = invocation->options;
    Wire__UsageRequest request = WIRE__USAGE_REQUEST__INIT;
    struct period period;

    if (invocation->json && options[OPTION_CSV].given)
        return command_usage_error(invocation->command, "give --json or --csv, not both");
    int status = period_choose(&period, invocation->command, &options[OPTION_SINCE],
                               &options[OPTION_UNTIL], PERIOD_DAY);
    if (status)
        return status;

    request.since = period.since;
    request.until = period.until;
    request.by = options[OPTION_BY].given ? (Wire__Grouping)options[OPTION_BY].number
                                          : WIRE__GROUPING__GROUPING_USER;
    request.order = (Wire__UsageOrder)options[OPTION_SORT].number;

    SCOPED_REPLY(reply);
    if (connection_ask(invocation->connection, &request.base, &reply) < 0)
        return command_fail("%s", connection_error(invocation->connection));
    status = usage_show(invocation, *reply->usage, request.by);
    period_warn_of_fault(invocation->connection);
    return status;
}

const struct command command_usage = {
    .name = "usage",
    .summary = "Show who used the most over time, and who grew",
    .usage = "[OPTION]...",
    .description =
        "The figures are of PSS, so shared memory counts once. TIME is how long a row's\n"
        "processes ran, and MEAN is over that time. GROWTH is a steady rise of the\n"
        "low-water mark, as from a leak. Other users' rows are shown only to root and\n"
        "the vkmem group.",
    .example = "vkmemctl usage --since 7d --by user --csv\n"
               "vkmemctl usage --by process --sort growth",
    .options =
        {
            [OPTION_SINCE] = {"since", 0, &value_time,
                              "from this time (default: 24 hours before the end)"},
            [OPTION_UNTIL] = {"until", 0, &value_time, "up to this time (default: now)"},
            [OPTION_BY] = {"by", 0, &value_grouping, "what a row stands for (default: user)"},
            [OPTION_SORT] = {"sort", 's', &value_order, "sort by this column (default: hours)"},
            [OPTION_COUNT] = {"count", 'n', &value_count, "so many rows (default: 20 in a table)"},
            [OPTION_CSV] = {"csv", 0, NULL, "print the rows as CSV"},
        },
    .json = true,
    .run = usage_run,
};
