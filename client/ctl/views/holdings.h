/* What one process holds, in words and tables: for `objects`, and for top's page on a process. */
#pragma once

#include "client/lib/connection.h"

#include <stdio.h>

struct holdings_page {
    FILE *out;
    int width;                      /* 0: no limit */
    const Wire__Snapshot *snapshot; /* for the names of other holders */
    uint32_t pid;
};

/* Asks for the largest `limit` objects (0: all), as connection_request() does. */
int holdings_fetch(struct connection *connection, uint32_t pid, uint32_t limit, bool shareable_only,
                   Wire__Reply **reply);

/* NULL if the snapshot has no such process. */
const Wire__Process *holdings_find_process(const Wire__Snapshot *snapshot, uint32_t pid);

/* Who the process is, and its totals. */
void holdings_print_summary(const struct holdings_page *page, const Wire__Process *process);

/* Each begins with an empty line, and returns 0 or -ENOMEM. */
int holdings_print_subtotals(const struct holdings_page *page, const Wire__Objects *objects);
int holdings_print_objects(const struct holdings_page *page, const Wire__Objects *objects);
