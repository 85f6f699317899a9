/* Requests from clients: when each is answered, and by whom. */
#pragma once

#include "daemon/addresses/saved_maps.h"
#include "daemon/clients/events.h"
#include "daemon/measure/measurement.h"
#include "daemon/query/snapshot.h"
#include "daemon/recorder/recorder.h"

struct clients {
    struct handler handler;
    struct intake *intake;
    struct recorder *recorder;
    struct daemon_parts parts;
    struct events events;
    struct sharers sharers;
    struct measurements measurements;
    struct saved_maps saved_maps;

    struct arena spent;    /* of the last answer that came in slices; it is freed in slices too */
    struct list waiting;   /* clients with a request to answer */
    struct map requesters; /* side table: an entry for each user that has asked */
    uv_timer_t timer;
    uv_idle_t hurry;
};

void clients_open(struct clients *clients, uv_loop_t *loop, struct intake *intake,
                  struct recorder *recorder, struct daemon_parts parts);

/* Once their connections are freed, and history has answered. */
void clients_close(struct clients *clients);
