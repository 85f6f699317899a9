/* The runs that a request for history asks about. */
#pragma once

#include "daemon/history/read/query.h"
#include "daemon/history/read/sweep.h"

struct run_list {
    struct sweep_source *items; /* from malloc() */
    size_t count, capacity;
    uint64_t total; /* more than `count` only for the whole system, where few are needed */
};

/* Whether it asks about some runs only, and not about the whole system. */
bool request_names_runs(const Wire__HistoryRequest *request);

/* Those that ended last come first. */
struct run_list run_list_find(struct history_query *query, const Wire__HistoryRequest *request,
                              struct query_range range);

void run_list_sort_by_start(struct run_list *list);
