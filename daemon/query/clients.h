/* Requests from clients: when each is answered, and by whom. */
#pragma once

#include "daemon/query/events.h"
#include "daemon/query/past_ranges.h"
#include "daemon/query/snapshot.h"
#include "daemon/query/watch.h"
#include "daemon/recorder/recorder.h"

struct clients {
    struct handler handler;
    struct intake *intake;
    struct recorder *recorder;
    struct vitals vitals;
    struct events events;
    struct watches watches;
    struct past_ranges past_ranges;

    struct list waiting; /* clients with a request to answer */
    struct hash askers;  /* an annex for each user that has asked */
    uv_timer_t timer;
    uv_idle_t hurry;
};

void clients_open(struct clients *clients, uv_loop_t *loop, struct intake *intake,
                  struct recorder *recorder, struct vitals vitals);

/* Once their connections are freed, and history has answered. */
void clients_close(struct clients *clients);
