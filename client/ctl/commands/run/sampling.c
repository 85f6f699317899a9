#include "client/ctl/commands/run/sampling.h"

#include "client/ctl/launch/measurement.h"
#include "common/util.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    FIRST_SAMPLE_MS = 10000,
    ASKING_PAUSE_MS = 10,
};

/* That daemon knows the command's processes by their ancestry alone. */
static int sampling_start_daemon(struct sampling *sampling, const struct prefix *prefix)
{
    Wire__WatchRequest request = WIRE__WATCH_REQUEST__INIT;
    const int error = helper_start_daemon(&sampling->daemon, prefix->daemon);
    if (error)
        return error;

    sampling->connection = connection_new(sampling->daemon.address);
    return sampling->connection ? connection_ask(sampling->connection, &request.base, NULL)
                                : -ENOMEM;
}

void sampling_start(struct sampling *sampling, const struct prefix *prefix,
                    const struct helper *private_daemon)
{
    sampling->error = access(prefix->scanner, X_OK) < 0 ? -errno : 0;
    if (!sampling->error && !private_daemon)
        sampling->error = sampling_start_daemon(sampling, prefix);
    if (!sampling->error)
        sampling->error = helper_start_scanner(&sampling->scanner, prefix->scanner,
                                               private_daemon ?: &sampling->daemon);
}

void sampling_stop(struct sampling *sampling)
{
    connection_free(sampling->connection);
    helper_stop(&sampling->scanner);
    helper_stop(&sampling->daemon);
}

static bool sampling_has_begun(struct connection *connection)
{
    SCOPED_REPLY(reply);
    return measurement_read(connection, &reply) == 0 && reply->watch_report->sampled;
}

const char *sampling_await(struct sampling *sampling, struct connection *measuring)
{
    const uint64_t deadline = clock_ns(CLOCK_MONOTONIC) + FIRST_SAMPLE_MS * NS_PER_MS;

    if (sampling->error)
        return sampling->error == -ENOENT ? "vkmem-scanner is not installed"
                                          : strerror(-sampling->error);
    while (!sampling_has_begun(sampling->connection ?: measuring)) {
        if (waitpid(sampling->scanner.pid, NULL, WNOHANG) != 0)
            return helper_last_words(&sampling->scanner);
        if (clock_ns(CLOCK_MONOTONIC) > deadline)
            return "the one that was started sent no sample";
        poll(NULL, 0, ASKING_PAUSE_MS);
    }
    return NULL;
}

void sampling_complete(struct sampling *sampling, Wire__WatchReport *report)
{
    SCOPED_REPLY(reply);

    if (!sampling->connection || report->sampled ||
        measurement_read(sampling->connection, &reply) < 0)
        return;

    Wire__WatchReport *own = reply->watch_report;
    Wire__Sampled *sampled = report->sampled = own->sampled;
    const uint64_t delay = (uint64_t)max_i64(own->started - report->started, 0);
    if (!sampled)
        return;

    own->sampled = NULL;
    sampled->peak_offset += delay;
    for (size_t i = 0; i < sampled->n_timeline; i++)
        sampled->timeline[i]->offset =
            min_u64(sampled->timeline[i]->offset + delay, report->duration);
    sampled->device_local_peak = max_u64(sampled->device_local_peak, report->device_local_peak);
    if (report->peak > sampled->peak) {
        sampled->peak = report->peak;
        sampled->peak_offset = report->peak_offset;
    }
}
