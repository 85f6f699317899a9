#include "client/ctl/input/period.h"

#include "client/lib/query.h"
#include "common/format.h"

int period_choose(struct period *period, const struct command *command, const struct value *since,
                  const struct value *until, int64_t usual_length)
{
    const int64_t end = (int64_t)(until->given ? until->number : clock_ns(CLOCK_REALTIME));

    period->until = (int64_t)until->number;
    if (since->given)
        period->since = (int64_t)since->number;
    else
        period->since = end > usual_length ? end - usual_length : 1;

    if (period->since <= end)
        return 0;
    return command_usage_error(command, "--since (%s) is later than %s (%s). Give an earlier time",
                               format_time(period->since).text, until->given ? "--until" : "now",
                               format_time(end).text);
}

static struct formatted bound_describe(const char *word, const struct value *bound)
{
    return bound->given ? format_text(" %s %s", word, format_time((int64_t)bound->number).text)
                        : (struct formatted){""};
}

struct formatted period_describe(const struct value *since, const struct value *until)
{
    return format_text("%s%s", bound_describe("since", since).text,
                       bound_describe("up to", until).text);
}

void period_warn_of_fault(struct connection *connection)
{
    SCOPED_REPLY(reply);

    if (query_snapshot(connection, &reply) < 0)
        return;
    const Wire__Health *health = reply->snapshot->health;
    if (health && *health->history_fault)
        command_note("warning: history is not reaching the disk: %s", health->history_fault);
}

void period_explain_coverage(FILE *out, const Wire__Coverage *coverage, const char *rows)
{
    const char *prefix = out == stderr ? "vkmemctl: " : "";

    if (coverage && coverage->restricted)
        fprintf(out,
                "%sOther users' %s are hidden. To see them, use sudo or join the vkmem group.\n",
                prefix, rows);
    if (coverage && coverage->culled_until)
        fprintf(out,
                "%sHistory was full, and user %s took the most room: their %s before %s were "
                "deleted.\n",
                prefix, format_user(coverage->culled_uid).text, rows,
                format_time(coverage->culled_until).text);
}
