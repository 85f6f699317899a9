/* The conditions under which `run` fails a command that succeeded. */
#pragma once

#include "client/ctl/commands/run/baseline.h"
#include "client/ctl/commands/run/outcome.h"
#include "client/ctl/input/value.h"

enum {
    EXIT_GATE_BROKEN = 124,
    EXIT_RUN_FAILED = 125,
};

struct gates {
    struct value max;
    bool no_leaks;
    struct baseline baseline; /* without a document: none */
    uint64_t tolerance;       /* in parts of VALUE_WHOLE */
};

bool gates_are_set(const struct gates *gates);

/*
 * Returns 0 only if every gate is known to hold. One that is known to be broken gives
 * EXIT_GATE_BROKEN, and one that cannot be decided EXIT_RUN_FAILED. Prints the reasons.
 */
int gates_judge(const struct gates *gates, const struct outcome *outcome);
