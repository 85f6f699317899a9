#include "daemon/recorder/waking.h"

#include <sys/timerfd.h>
#include <unistd.h>

static void waking_on_jump(uv_poll_t *poll, int status, int events)
{
    const struct waking *waking = container_of(poll, struct waking, poll);
    uint64_t count;

    (void)status;
    (void)events;
    /* The read fails with ECANCELED, and makes the timer ready for the next jump. */
    if (read(waking->timer, &count, sizeof(count)) < 0)
        history_commit(waking->history);
}

/* The timer is never due, but the kernel cancels it whenever the wall clock jumps. */
void waking_open(struct waking *waking, uv_loop_t *loop, struct history *history)
{
    const struct itimerspec never = {.it_value.tv_sec =
                                         sizeof(time_t) > 4 ? UINT32_MAX : INT32_MAX};
    const int timer = timerfd_create(CLOCK_REALTIME, TFD_NONBLOCK | TFD_CLOEXEC);

    *waking = (struct waking){.history = history, .timer = -1};
    if (timer < 0)
        return;
    if (timerfd_settime(timer, TFD_TIMER_ABSTIME | TFD_TIMER_CANCEL_ON_SET, &never, NULL) < 0 ||
        uv_poll_init(loop, &waking->poll, timer) < 0) {
        close(timer);
        return;
    }
    waking->timer = timer;
    uv_poll_start(&waking->poll, UV_READABLE, waking_on_jump);
}

void waking_close(struct waking *waking)
{
    if (waking->timer < 0)
        return;
    uv_close((uv_handle_t *)&waking->poll, NULL);
    close(waking->timer);
}
