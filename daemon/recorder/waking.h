/*
 * The clocks tell how long the machine has been suspended, but not when. So history is made to look
 * at them just as the machine wakes, which also makes the wall clock jump.
 */
#pragma once

#include "daemon/history/history.h"

struct waking {
    struct history *history;
    int timer; /* -1: there is none, and a suspend is noticed within a minute */
    uv_poll_t poll;
};

void waking_open(struct waking *waking, uv_loop_t *loop, struct history *history);
void waking_close(struct waking *waking);
