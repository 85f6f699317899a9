/* Turns what changes in the ledger into rows of history, a second at a time. */
#pragma once

#include "daemon/history/history.h"
#include "daemon/ledger/change.h"

struct daemon;
struct program;

/* The recorder's part of a program. A zeroed one has had nothing recorded. */
struct run_state {
    int64_t key;
    /* The last row of failures, which later ones may fold into. */
    int64_t failed_at, failed_last;
    uint64_t failure_count, failure_size;
    uint32_t failure_gpu;
    int32_t failure_heap;
    bool failure_changed;
    int64_t failure_minute;
    uint32_t failure_rows; /* in that minute */
};

struct recorder {
    struct daemon *daemon;
    uv_timer_t timer;
    int64_t second;       /* that the ledger's meters are measuring, on the history clock */
    uint64_t second_ends; /* on CLOCK_MONOTONIC */
    bool has_rows;        /* that are not committed */
    bool restate_due;     /* the next commit is to have rows of everything, changed or not */
    bool restating;
    bool commit_due; /* the timer is set for a commit, not for the heartbeat */
};

void recorder_open(struct recorder *recorder, struct daemon *daemon);

/* Hands history the last rows. */
void recorder_close(struct recorder *recorder);

void recorder_begin_second(struct recorder *recorder, uint64_t time);

/* To be called before each change is applied. */
static inline void recorder_advance(struct recorder *recorder, uint64_t time)
{
    if (time >= recorder->second_ends)
        recorder_begin_second(recorder, time);
}

/* To be called after changes have been applied. */
void recorder_schedule(struct recorder *recorder);

/* Hands history everything so far, for a query to see. */
void recorder_flush(struct recorder *recorder);

void recorder_restate(struct recorder *recorder);
void recorder_on_failure(struct recorder *recorder, struct program *program,
                         const struct change *failure);
void recorder_on_exit(struct recorder *recorder, struct program *program, uint64_t time);
