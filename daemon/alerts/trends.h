/*
 * Follows each program's pss by the rule for growth. What a program held before the daemon started
 * is fetched from history, so that a slow leak is not forgotten.
 */
#pragma once

#include "daemon/base/growth.h"
#include "daemon/history/history.h"
#include "daemon/intake/intake.h"

struct trends {
    const struct intake *intake;
    struct history *history;
    struct map programs;           /* side table */
    uint64_t opened;               /* CLOCK_MONOTONIC, as all times here */
    struct list unfetched;         /* those that may have a past in history */
    bool is_fetching;              /* history has been asked, */
    struct program_trend *fetched; /* about this one; NULL if it has ended since */
};

void trends_init(struct trends *trends, const struct intake *intake, struct history *history);
void trends_clear(struct trends *trends);

/* Notes what the program holds now. Returns a climb that is worth an alert, once; else none. */
struct climb trends_update(struct trends *trends, const struct program *program, uint64_t pss,
                           uint64_t now);

void trends_forget(struct trends *trends, const struct program *program);

/* Its growth, if that has lasted long enough to show. */
struct climb trends_climb(const struct trends *trends, const struct program *program, uint64_t now);
