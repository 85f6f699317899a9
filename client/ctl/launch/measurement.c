#include "client/ctl/launch/measurement.h"

#include "common/util.h"
#include "proto/mark.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>

static uint64_t make_token(void)
{
    uint64_t token;
    if (getrandom(&token, sizeof(token), GRND_NONBLOCK) != sizeof(token))
        token = clock_ns(CLOCK_REALTIME);
    return token | 1;
}

/* Earlier tokens stay: a `run` within a `run` counts for both. */
static void mark_environment(uint64_t token)
{
    const char *outer = getenv("VKMEM_RUN") ?: "";
    char *tokens;

    /* Without the mark, the daemon still knows our descendants by their ancestry. */
    if (asprintf(&tokens, "%s%s%" PRIx64, outer, *outer ? ":" : "", token) < 0)
        return;
    setenv("VKMEM_RUN", tokens, 1);
    free(tokens);
}

static void mark_limits(uint64_t token)
{
    struct rlimit limit;

    if (getrlimit(MARK_RESOURCE, &limit) == 0) {
        limit.rlim_cur = mark_of_token(token);
        setrlimit(MARK_RESOURCE, &limit);
    }
}

int measurement_begin(struct connection *connection, bool stacks)
{
    Wire__WatchRequest body = WIRE__WATCH_REQUEST__INIT;
    body.token = make_token();
    body.stacks = stacks;

    const int error = connection_ask(connection, &body.base, NULL);
    if (error)
        return error;
    /* An outer `run` may have asked for them. */
    if (stacks)
        setenv("VKMEM_STACKS", "1", 1);
    else if (!getenv("VKMEM_RUN"))
        unsetenv("VKMEM_STACKS");
    mark_environment(body.token);
    mark_limits(body.token);
    return 0;
}

int measurement_read(struct connection *connection, Wire__Reply **reply)
{
    Wire__WatchReportRequest report = WIRE__WATCH_REPORT_REQUEST__INIT;
    return connection_ask(connection, &report.base, reply);
}
