/* What was alive at some moment, in groups of what is alike, on its way into a report. */
#pragma once

#include "daemon/measure/sites.h"
#include "daemon/query/resources_groups.h"

struct holdings {
    struct resource_groups resources, blocks, dmabufs;
};

/* For about so many resources. It lives in the arena, and is unusable if that fails here. */
struct holdings holdings_new(struct arena *arena, size_t expected);

/* Adds one piece of memory. `name` may be NULL. */
void holdings_add_memory(struct resource_groups *groups, const char *name, uint64_t size,
                         struct site *site);

/* The largest groups, in order. Returns how many. The rows borrow from the groups' arena. */
size_t groups_report(const struct resource_groups *groups, struct sites *sites,
                     Wire__ResourceGroup ***out, struct arena *arena);

Wire__Holdings *holdings_report(const struct holdings *holdings, struct sites *sites,
                                struct arena *arena);
