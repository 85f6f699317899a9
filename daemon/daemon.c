#include "daemon/daemon.h"

#include "daemon/base/log.h"
#include "daemon/ledger/api/ledger.h"

#include <sys/random.h>

static void daemon_on_stored_gpu(void *context, const struct history_gpu *stored)
{
    gpus_add(((struct daemon *)context)->ledger, stored->id, &stored->info);
}

static void daemon_on_history_restart(void *context)
{
    recorder_restate(&((struct daemon *)context)->recorder);
}

int daemon_open(struct daemon *daemon, uv_loop_t *loop, struct history_options history,
                struct alert_options alerts)
{
    const int64_t started = (int64_t)clock_ns(CLOCK_REALTIME);

    *daemon = (struct daemon){.loop = loop};
    if (getrandom(&ledger_hash_seed, sizeof(ledger_hash_seed), GRND_NONBLOCK) < 0)
        ledger_hash_seed = (uint64_t)started;
    daemon->ledger = ledger_new();
    if (!daemon->ledger) {
        log_error("out of memory");
        return -ENOMEM;
    }

    history.on_gpu = daemon_on_stored_gpu;
    history.on_restart = daemon_on_history_restart;
    history.context = daemon;
    const int error = history_open(&daemon->history, loop, &history);
    if (error) {
        ledger_free(daemon->ledger);
        return error;
    }

    users_init(&daemon->users);
    server_open(&daemon->server, loop, &daemon->users);
    intake_open(&daemon->intake, loop, daemon->ledger, &daemon->users);
    /* It observes first, so that a second is closed before others see the next one's change. */
    recorder_open(&daemon->recorder, loop, &daemon->intake, daemon->history);
    monitor_open(&daemon->monitor, loop, &daemon->intake, &daemon->recorder, alerts);
    tracker_open(&daemon->tracker, &daemon->intake, &daemon->server);
    layers_open(&daemon->layers, &daemon->tracker);
    scanner_open(&daemon->scanner, loop, &daemon->tracker);
    clients_open(&daemon->clients, loop, &daemon->intake, &daemon->recorder,
                 (struct daemon_parts){&daemon->server, daemon->history, &daemon->scanner,
                                       &daemon->monitor.trends, started});
    server_add_handler(&daemon->server, &daemon->layers.handler);
    server_add_handler(&daemon->server, &daemon->scanner.handler);
    server_add_handler(&daemon->server, &daemon->clients.handler);
    return 0;
}

void daemon_close(struct daemon *daemon)
{
    server_drain(&daemon->server);
    intake_flush(&daemon->intake);
    /* Programs that still live stay open in history, for the next daemon to carry on. */
    layers_close(&daemon->layers);
    scanner_close(&daemon->scanner);
    tracker_close(&daemon->tracker);
    monitor_close(&daemon->monitor);
    recorder_close(&daemon->recorder);
    history_close(daemon->history);
    server_close(&daemon->server);
    clients_close(&daemon->clients);
    intake_close(&daemon->intake);
    ledger_free(daemon->ledger);
    uv_run(daemon->loop, UV_RUN_DEFAULT);
    map_clear(&daemon->users.by_uid);
}
