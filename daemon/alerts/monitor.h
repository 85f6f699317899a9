/*
 * Looks at the ledger after each round of changes for what is worth an alert: a GPU that is nearly
 * full or has spilled, a process that has grown for hours, and a user past the limit. It needs a
 * timer only in the few seconds for which such a condition must last.
 */
#pragma once

#include "daemon/alerts/trends.h"
#include "daemon/recorder/recorder.h"

struct alert_options {
    uint64_t full; /* in parts of QUANTITY_WHOLE; 0: no such alert */
    uint64_t user; /* bytes; likewise */
};

struct monitor {
    struct observer observer;
    struct intake *intake;
    struct recorder *recorder;
    struct alert_options options;
    struct trends trends;
    struct map gpus, users; /* side tables of their conditions */
    uint64_t generation;    /* of the ledger, as of the last look */
    uv_timer_t timer;
};

void monitor_open(struct monitor *monitor, uv_loop_t *loop, struct intake *intake,
                  struct recorder *recorder, struct alert_options options);
void monitor_close(struct monitor *monitor);
