/* What a process's memory is for, in tables: for `resources`, and for top's page on a process. */
#pragma once

#include "client/ctl/views/process_page.h"

struct resources_query {
    uint32_t limit, blocks; /* the largest so many of each; 0: all */
    uint32_t kinds;         /* list only these, as bits; 0: all */
    bool grouped;           /* a row for each name and kind */
};

/* Asks for them, as connection_ask() does. */
int resources_fetch(struct connection *connection, uint32_t pid,
                    const struct resources_query *query, Wire__Reply **reply);

/*
 * The totals by kind, the largest resources, and a bar for each block. Begins with an empty line,
 * and returns 0 or -ENOMEM.
 */
int resources_print(const struct process_page *page, const Wire__Resources *resources);
