#include "daemon/service.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <systemd/sd-daemon.h>

enum {
    STATUS_PERIOD_MS = 500
};

static void service_update_status(struct service *service)
{
    const struct ledger *ledger = service->ledger;
    const char *fault = history_status(service->history).fault->text;
    char status[sizeof(service->status)];

    uint64_t processes = 0;
    ledger_for_each_process (process, ledger)
        processes += process_status(process).present;
    snprintf(status, sizeof(status), "STATUS=%.1f MiB held by %" PRIu64 " process%s%s%s",
             (double)ledger_status(ledger).used->value / (1 << 20), processes,
             processes == 1 ? "" : "es", fault[0] ? "; history is not being written: " : "", fault);
    if (strcmp(status, service->status) != 0)
        sd_notify(false, memcpy(service->status, status, sizeof(status)));
    service->status_at = uv_now(service->turn.loop);
}

/* It rides on turns of the loop that happen anyway: a commit follows every change by a second. */
static void service_on_turn(uv_prepare_t *handle)
{
    struct service *service = container_of(handle, struct service, turn);
    if (uv_now(handle->loop) - service->status_at >= STATUS_PERIOD_MS)
        service_update_status(service);
}

static void service_on_watchdog(uv_timer_t *timer)
{
    (void)timer;
    sd_notify(false, "WATCHDOG=1");
}

void service_start(struct service *service, uv_loop_t *loop, const struct ledger *ledger,
                   const struct history *history)
{
    uint64_t timeout_us;

    *service = (struct service){.ledger = ledger, .history = history};
    uv_timer_init(loop, &service->watchdog);
    uv_prepare_init(loop, &service->turn);
    if (!getenv("NOTIFY_SOCKET"))
        return;

    if (sd_watchdog_enabled(false, &timeout_us) > 0) {
        const uint64_t period_ms = max_u64(timeout_us / 2000, 1);
        uv_timer_start(&service->watchdog, service_on_watchdog, period_ms, period_ms);
    }
    uv_prepare_start(&service->turn, service_on_turn);
    service_update_status(service);
    sd_notify(false, "READY=1");
}

void service_stop(struct service *service)
{
    sd_notify(false, "STOPPING=1");
    uv_close((uv_handle_t *)&service->watchdog, NULL);
    uv_close((uv_handle_t *)&service->turn, NULL);
}
