/* Turns what changes in the ledger into rows of history, a second at a time. */
#pragma once

#include "daemon/intake/intake.h"
#include "daemon/recorder/failures.h"
#include "daemon/recorder/waking.h"

struct recorder {
    struct observer observer;
    const struct intake *intake;
    struct history *history;
    struct map runs; /* side table: an entry for each program that has been recorded */
    struct alerts alerts;
    struct failure_recorder failures;
    struct waking waking;
    uv_timer_t timer;
    struct peak_reader peaks;
    uint64_t generation; /* of the ledger, as of the last flush */
    int64_t second;      /* that is being recorded, on the history clock */
    bool has_rows;       /* that are not committed */
    bool restate_due;    /* the next commit is to have rows of everything, changed or not */
    bool restating;
    int64_t unheld;   /* as history was last told */
    bool has_scanner; /* as history was last told */
    bool commit_due;  /* the timer is set for a commit, not for the heartbeat */
};

void recorder_open(struct recorder *recorder, uv_loop_t *loop, struct intake *intake,
                   struct history *history);

/* Hands history the last rows. */
void recorder_close(struct recorder *recorder);

/* Hands history everything so far, for a query to see. */
void recorder_flush(struct recorder *recorder);

/* As alerts_raise(), at any time when the ledger is whole. */
void recorder_raise(struct recorder *recorder, struct history_failure row,
                    const struct program *program, const struct gpu *gpu);

/* Makes the next commit write rows of everything, changed or not. */
void recorder_restate(struct recorder *recorder);
