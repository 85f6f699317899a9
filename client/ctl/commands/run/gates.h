/* The conditions under which `run` fails a command that succeeded. */
#pragma once

#include "client/ctl/input/value.h"
#include "client/ctl/report/comparison.h"

enum {
    EXIT_GATE_BROKEN = 124,
    EXIT_RUN_FAILED = 125,
};

struct gates {
    struct value max, max_vram;
    bool no_leaks;
    json_t *baseline;   /* or NULL */
    uint64_t tolerance; /* in parts of QUANTITY_WHOLE */
    bool each;          /* program is held against the baseline too */
    bool sampled;       /* memory counts too */
};

bool gates_are_set(const struct gates *gates);

/* Reads the baseline, once the other members are set. Prints why it will not do. */
bool gates_read_baseline(struct gates *gates, const char *path);

/*
 * Returns 0 only if every gate is known to hold. One that is known to be broken gives
 * EXIT_GATE_BROKEN, and one that cannot be decided EXIT_RUN_FAILED. Prints the reasons.
 * `comparison` is that of the baseline with the outcome, if there is a baseline.
 */
int gates_judge(const struct gates *gates, const struct outcome *outcome,
                const struct comparison *comparison);
