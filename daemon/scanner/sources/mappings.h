/*
 * Finds the dma-bufs that processes have mapped. Reading a large program's mappings is costly, so
 * it is done only when they can have changed, and within a budget of CPU time.
 */
#pragma once

#include "daemon/scanner/sources/inventory.h"

struct mappings {
    struct map processes; /* by pid */
    int64_t spent;        /* nanoseconds of CPU time that the budget has not made up for yet */
    bool has_mapped;      /* some process has */
    uint64_t listed_at;
    uint64_t checked_at; /* the last sample that knew which processes must be read */
};

void mappings_clear(struct mappings *mappings);

/* Adds them to the census's holders. `may_have_changed` is what inventory_take_census() said. */
void mappings_run(struct mappings *mappings, struct census *census, struct inventory *inventory,
                  bool may_have_changed);
