/* Talking to systemd. Without it, all of this does nothing. */
#pragma once

#include "daemon/history/history.h"
#include "daemon/ledger/api/ledger.h"

struct service {
    const struct ledger *ledger;
    const struct history *history;
    uv_timer_t watchdog;
    uv_prepare_t turn;
    uint64_t status_at;
    char status[FAULT_SIZE + 512];
};

/* Says that the daemon is ready, and from then on that it is alive and what it holds. */
void service_start(struct service *service, uv_loop_t *loop, const struct ledger *ledger,
                   const struct history *history);
void service_stop(struct service *service);
