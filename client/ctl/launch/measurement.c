#include "client/ctl/launch/measurement.h"

#include "common/util.h"
#include "proto/mark.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>
#include <sys/shm.h>
#include <sys/stat.h>

enum {
    /* The daemon takes several seconds over a million buffers, since it serves others meanwhile. */
    REPORT_TIMEOUT_MS = 20000
};

static uint64_t make_token(void)
{
    uint64_t token;
    if (getrandom(&token, sizeof(token), GRND_NONBLOCK) != sizeof(token))
        token = clock_ns(CLOCK_REALTIME);
    return token | 1;
}

/* Earlier numbers stay: a `run` within a `run` counts for both. */
static void variable_append(const char *name, uint64_t number)
{
    const char *outer = getenv(name) ?: "";
    char *numbers;

    /* Without the variable, the daemon still knows our descendants by their ancestry. */
    if (asprintf(&numbers, "%s%s%" PRIx64, outer, *outer ? ":" : "", number) < 0)
        return;
    setenv(name, numbers, 1);
    free(numbers);
}

/* NULL where there is no such memory. Linux keeps a removed segment while anyone has it attached.
 */
static const struct outage_table *outages_open(uint64_t token)
{
    const int id = shmget(IPC_PRIVATE, sizeof(struct outage_table), S_IRUSR | S_IWUSR);
    if (id < 0)
        return NULL;

    struct outage_table *table = shmat(id, NULL, 0);
    shmctl(id, IPC_RMID, NULL);
    if ((intptr_t)table == -1)
        return NULL;
    table->token = token;
    variable_append(OUTAGE_VARIABLE, (uint64_t)id);
    return table;
}

static void mark_limits(uint64_t token)
{
    struct rlimit limit;

    if (getrlimit(MARK_RESOURCE, &limit) == 0) {
        limit.rlim_cur = mark_of_token(token);
        setrlimit(MARK_RESOURCE, &limit);
    }
}

int measurement_begin(struct connection *connection, bool stacks,
                      const struct outage_table **outages)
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
    variable_append("VKMEM_RUN", body.token);
    if (outages)
        *outages = outages_open(body.token);
    mark_limits(body.token);
    return 0;
}

int measurement_read(struct connection *connection, Wire__Reply **reply)
{
    Wire__WatchReportRequest report = WIRE__WATCH_REPORT_REQUEST__INIT;

    connection_set_timeout(connection, REPORT_TIMEOUT_MS);
    return connection_ask(connection, &report.base, reply);
}

int measurement_read_briefly(struct connection *connection, Wire__Reply **reply)
{
    Wire__WatchReportRequest report = WIRE__WATCH_REPORT_REQUEST__INIT;

    report.brief = true;
    return connection_ask(connection, &report.base, reply);
}
