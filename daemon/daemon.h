/*
 * vkmemd as a whole, on one event loop. It makes the parts and wires them; no part knows of it.
 *
 *     server -> sources -> intake -> ledger -> observers: the recorder, alerts, events,
 * measurements
 */
#pragma once

#include "daemon/alerts/monitor.h"
#include "daemon/clients/clients.h"
#include "daemon/intake/layers.h"
#include "daemon/intake/scanner.h"

struct daemon {
    uv_loop_t *loop;
    struct ledger *ledger;
    struct history *history;
    struct users users;
    struct server server;
    struct intake intake;
    struct tracker tracker;
    struct layers layers;
    struct scanner scanner;
    struct recorder recorder;
    struct monitor monitor;
    struct clients clients;
};

/* Only path, keep and max_size of `history` are read. On failure, says why in the log. */
int daemon_open(struct daemon *daemon, uv_loop_t *loop, struct history_options history,
                struct alert_options alerts);

/* Takes in what is still in the sockets, writes it all, and runs the loop until all has closed. */
void daemon_close(struct daemon *daemon);
