/* A measurement's figures for each program, over all its runs. A program is known by its label. */
#pragma once

#include "common/hash.h"
#include "daemon/measure/memory_limit.h"
#include "proto/arena.h"
#include "watch.pb-c.h"

struct roster {
    struct hash table;
    struct memory_limit *limit;
    bool omits; /* some program, past a limit */
};

void roster_init(struct roster *roster, struct memory_limit *limit);
void roster_clear(struct roster *roster);

/* Adds the runs and leaks to those of that label, and keeps the higher of each peak. */
void roster_add(struct roster *roster, const char *label, const Wire__WatchedProgram *run);

/* Call it once the report has its `bound_peak`. */
void roster_report(struct roster *roster, Wire__WatchReport *report, struct arena *arena);
