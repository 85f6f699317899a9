/* A scanner of `run`'s own, for a command that needs one where the daemon has none. */
#pragma once

#include "client/ctl/commands/run/helper.h"
#include "client/ctl/launch/prefix.h"
#include "client/lib/connection.h"

#include <stdbool.h>

/* A zeroed one has not been started. */
struct sampling {
    struct helper scanner;
    /* A daemon that others use must not get our scanner, so that then has one of its own. */
    struct helper daemon;
    struct connection *connection; /* to that */
    int error;                     /* in starting */
};

/* `private_daemon` is the one that measures the command, if that is ours; else NULL. */
void sampling_start(struct sampling *sampling, const struct prefix *prefix,
                    const struct helper *private_daemon);
void sampling_stop(struct sampling *sampling);

/*
 * Waits for the first sample to reach the daemon that `measuring` leads to, or the scanner's own.
 * Returns NULL, or why there is none.
 */
const char *sampling_await(struct sampling *sampling, struct connection *measuring);

/* Moves the figures of the scanner's own daemon, if it has one, into the command's report. */
void sampling_complete(struct sampling *sampling, Wire__WatchReport *report);
