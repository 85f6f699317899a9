/*
 * vkmemd as a whole, on one event loop. Changes flow
 *
 *     server -> decode -> sequencer -> ledger -> recorder, events, watches, past ranges
 *
 * and queries read the ledger, or are passed on to history.
 */
#pragma once

#include "daemon/history/history.h"
#include "daemon/intake/sequencer.h"
#include "daemon/ledger/ledger.h"
#include "daemon/recorder/recorder.h"
#include "daemon/server/server.h"

struct daemon {
    uv_loop_t *loop;
    struct server server;
    struct sequencer sequencer;
    struct ledger ledger;
    struct history *history;
    struct recorder recorder;

    uv_timer_t release_timer;
    uint64_t release_mark;  /* what the timer will release up to */
    uint64_t applied_until; /* the time of the latest change applied */

    struct list queries; /* connections with a request to answer */
    uv_timer_t query_timer;
    struct list subscribers;
    struct list watches;

    int64_t started;
    int64_t wall_offset; /* CLOCK_REALTIME less CLOCK_MONOTONIC, as of the last release */
    uint64_t events, refusals, protocol_errors;
};

/* Only path, keep and max_size of `history` are read. On failure, says why in the log. */
int daemon_open(struct daemon *daemon, uv_loop_t *loop, struct history_options history);

/* Takes in what is still in the sockets, writes it all, and runs the loop until all has closed. */
void daemon_close(struct daemon *daemon);

/* Queues changes, which it takes over, to be applied in their turn. */
void daemon_submit(struct daemon *daemon, struct change_run *run);

/* Applies every queued change up to a time on CLOCK_MONOTONIC, and settles the ledger. */
void daemon_release(struct daemon *daemon, uint64_t until);

static inline int64_t daemon_wall_time(const struct daemon *daemon, uint64_t monotonic)
{
    return (int64_t)monotonic + daemon->wall_offset;
}
