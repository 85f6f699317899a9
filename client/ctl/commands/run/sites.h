/* Which code made the memory, from a report's stacks. An int is 0 or -ENOMEM. */
#pragma once

#include "client/ctl/commands/run/symbols.h"

#include <stdio.h>

/* The peak as collapsed ("folded") stacks: on each line the frames, outermost first, and bytes. */
int sites_write_collapsed(const Wire__WatchReport *report, struct symbols *symbols, FILE *out);

/* For people: the largest call sites at the peak, and those of leaks. */
int sites_print(const Wire__WatchReport *report, struct symbols *symbols, FILE *out);

/* The bytes of the peak that have no stack. */
uint64_t sites_unknown_bytes(const Wire__WatchReport *report);
