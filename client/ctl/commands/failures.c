/* vkmemctl failures: failed allocations, and who held the memory then. */
#include "client/ctl/input/period.h"
#include "client/ctl/output/display.h"
#include "client/ctl/output/document.h"
#include "client/ctl/output/format.h"
#include "client/lib/query.h"

#include <inttypes.h>

enum {
    OPTION_SINCE,
    OPTION_UNTIL
};

static json_t *holder_json(const Wire__Holder *holder)
{
    return json_pack("{so so so}", "pid", holder->pid ? document_number(holder->pid) : json_null(),
                     "name", document_text(holder->name), "pss", document_number(holder->pss));
}

static json_t *failure_json(const Wire__Failure *failure)
{
    json_t *json = json_object();

    json_object_set_new(json, "time", document_time(failure->time));
    json_object_set_new(json, "last_time", document_time(failure->last_time));
    json_object_set_new(json, "count", document_number(failure->count));
    json_object_set_new(json, "pid", document_number(failure->pid));
    json_object_set_new(json, "uid", document_number(failure->uid));
    json_object_set_new(json, "name", document_text(failure->name));
    json_object_set_new(json, "gpu", document_number(failure->gpu));
    json_object_set_new(json, "gpu_name", document_text(failure->gpu_name));
    json_object_set_new(json, "gpu_used", document_number(failure->gpu_used));
    json_object_set_new(json, "heap", document_known(failure->heap));
    json_object_set_new(json, "size", document_number(failure->size));
    json_object_set_new(json, "holders",
                        DOCUMENT_ARRAY(failure->holders, failure->n_holders, holder_json));
    return json;
}

static int failures_print_json(const Wire__Failures *failures)
{
    json_t *list = DOCUMENT_ARRAY(failures->failures, failures->n_failures, failure_json);
    json_t *json =
        json_pack("{so so}", "failures", list, "omitted", document_number(failures->omitted));
    return document_print(json, stdout) < 0 ? command_fail("out of memory") : EXIT_SUCCESS;
}

static struct fitted shown(const char *name)
{
    return display_fit(*name ? name : FORMAT_UNKNOWN, 60);
}

static void failure_print(const Wire__Failure *failure)
{
    printf("%s  %s (pid %" PRIu32 ", %s) could not allocate %s\n", format_time(failure->time).text,
           shown(failure->name).text, failure->pid, format_user(failure->uid).text,
           format_size(failure->size).text);
    if (failure->count > 1)
        printf("  %" PRIu64 " times, the last at %s\n", failure->count,
               format_time(failure->last_time).text);

    printf("  on GPU %" PRIu32 ", %s", failure->gpu, shown(failure->gpu_name).text);
    if (failure->heap >= 0)
        printf(", heap %" PRId32, failure->heap);
    printf("\n  The GPU had %s in use%s\n", format_size(failure->gpu_used).text,
           failure->n_holders ? ". Its largest holders, by pss:" : ".");

    for (size_t i = 0; i < failure->n_holders; i++) {
        const Wire__Holder *holder = failure->holders[i];
        printf("  %11s  ", format_size(holder->pss).text);
        if (holder->pid)
            printf("%s (pid %" PRIu32 ")\n", shown(holder->name).text, holder->pid);
        else
            puts("another user's process");
    }
}

static struct formatted bound_text(const char *word, const struct value *bound)
{
    return bound->given ? format_text(" %s %s", word, format_time((int64_t)bound->number).text)
                        : format_text("%s", "");
}

static int failures_print(const Wire__Failures *failures, const struct value *options)
{
    if (!failures->n_failures)
        printf("No failed allocation is on record%s%s.\n",
               bound_text("since", &options[OPTION_SINCE]).text,
               bound_text("up to", &options[OPTION_UNTIL]).text);
    if (failures->omitted)
        printf("%s left out: see them with --until.\n",
               format_plural(failures->omitted, "older failure is", "older failures are").text);

    for (size_t i = 0; i < failures->n_failures; i++) {
        if (i || failures->omitted)
            putchar('\n');
        failure_print(failures->failures[i]);
    }
    return EXIT_SUCCESS;
}

static int failures_run(const struct invocation *invocation)
{
    const struct value *since = &invocation->options[OPTION_SINCE];
    struct period period;
    int status = period_choose(&period, invocation->command, since,
                               &invocation->options[OPTION_UNTIL], PERIOD_ALL);
    if (status)
        return status;

    Wire__Reply *reply;
    if (query_failures(invocation->connection, period.since, period.until, &reply) < 0)
        return command_fail("%s", connection_error(invocation->connection));
    status = invocation->json ? failures_print_json(reply->failures)
                              : failures_print(reply->failures, invocation->options);
    connection_reply_free(reply);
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
        },
    .json = true,
    .run = failures_run,
};
