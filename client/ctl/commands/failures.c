/* vkmemctl failures: failed allocations, and who held the memory then. */
#include "client/ctl/input/period.h"
#include "client/ctl/input/process.h"
#include "client/ctl/views/failure.h"
#include "client/lib/query.h"
#include "common/format.h"

enum {
    OPTION_SINCE,
    OPTION_UNTIL,
    OPTION_NAME,
};

static int failures_print_json(const Wire__Failures *failures)
{
    const Wire__Coverage *coverage = failures->coverage;
    struct emitter out = emitter_begin();

    EMITTER_OBJECTS(&out, "failures", failures->failures, failures->n_failures, failure_put);
    emitter_number(&out, "omitted", failures->omitted, true);
    emitter_boolean(&out, "restricted", coverage && coverage->restricted, coverage);
    return command_print_json(&out);
}

static int failures_print(const Wire__Failures *failures, const struct value *options)
{
    if (!failures->n_failures)
        printf("No %sfailed allocation%s is on record%s.\n",
               options[OPTION_NAME].given ? "matching " : "",
               failures->coverage && failures->coverage->restricted ? " of yours" : "",
               period_describe(&options[OPTION_SINCE], &options[OPTION_UNTIL]).text);
    if (failures->omitted)
        printf("%s left out: see them with --until.\n",
               format_plural(failures->omitted, "older failure is", "older failures are").text);

    for (size_t i = 0; i < failures->n_failures; i++) {
        if (i || failures->omitted)
            putchar('\n');
        failure_print(failures->failures[i]);
    }
    period_explain_coverage(stdout, failures->coverage, "failures");
    return EXIT_SUCCESS;
}

/* Moves those that match to the front, in their order, and gives a copy that has only them. */
static Wire__Failures failures_named(const Wire__Failures *all, const struct value *names)
{
    Wire__Failures named = *all;

    named.n_failures = 0;
    for (size_t i = 0; i < all->n_failures; i++) {
        Wire__Failure *failure = all->failures[i];
        if (process_matches(names, failure->pid, failure->name, "")) {
            all->failures[i] = all->failures[named.n_failures];
            all->failures[named.n_failures++] = failure;
        }
    }
    return named;
}

static int failures_run(const struct invocation *invocation)
{
    const struct value *since = &invocation->options[OPTION_SINCE];
    struct period period;
    int status = period_choose(&period, invocation->command, since,
                               &invocation->options[OPTION_UNTIL], PERIOD_ALL);
    if (status)
        return status;

    SCOPED_REPLY(reply);
    if (query_failures(invocation->connection, period.since, period.until, &reply) < 0)
        return command_fail("%s", connection_error(invocation->connection));

    const Wire__Failures named = failures_named(reply->failures, &invocation->options[OPTION_NAME]);
    status = invocation->json ? failures_print_json(&named)
                              : failures_print(&named, invocation->options);
    period_warn_of_fault(invocation->connection);
    return status;
}

const struct command command_failures = {
    .name = "failures",
    .summary = "Show failed allocations, and who held the memory then",
    .usage = "[OPTION]...",
    .description = "The latest comes last. A retry loop is one entry with a count. Other users'\n"
                   "failures are shown only to root and the vkmem group.",
    .example = "vkmemctl failures --since yesterday",
    .options =
        {
            [OPTION_SINCE] = {"since", 0, &value_time,
                              "from this time (default: all that is kept)"},
            [OPTION_UNTIL] = {"until", 0, &value_time, "up to this time (default: now)"},
            [OPTION_NAME] = {"name", 0, &value_name, "only of programs with this in their name",
                             .list = true},
        },
    .json = true,
    .run = failures_run,
};
