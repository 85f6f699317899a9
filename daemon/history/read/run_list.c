#include "daemon/history/read/run_list.h"

#include "common/array.h"
#include "common/text.h"

#include <stdlib.h>
#include <string.h>

enum {
    FOLDED_SIZE = 512
};

/* The index on `ended` has all of these. */
enum column {
    COLUMN_ID,
    COLUMN_STARTED,
    COLUMN_ENDED,
    COLUMN_UID,
    COLUMN_PID,
    COLUMN_NAME,
};

/* A run must match one item of each list in the request that is not empty. */
struct filter {
    const Wire__HistoryRequest *request;
    const char **parts; /* in lower case: one for each of its processes, and then its name_parts */
};

bool request_names_runs(const Wire__HistoryRequest *request)
{
    return request->pid || *request->name || request->n_processes || request->n_name_parts ||
           request->n_uids;
}

static struct filter filter_new(struct arena *arena, const Wire__HistoryRequest *request)
{
    const size_t count = request->n_processes + request->n_name_parts;
    const char **parts = arena_array(arena, count, sizeof(*parts));
    char folded[FOLDED_SIZE];

    for (size_t i = 0; parts && i < count; i++) {
        casefold(folded, sizeof(folded),
                 i < request->n_processes ? request->processes[i]->name_part
                                          : request->name_parts[i - request->n_processes]);
        parts[i] = arena_string(arena, folded);
    }
    return (struct filter){request, parts};
}

static bool filter_takes_user(const struct filter *filter, sqlite3_stmt *row)
{
    for (size_t i = 0; i < filter->request->n_uids; i++)
        if (filter->request->uids[i] == db_i64(row, COLUMN_UID))
            return true;
    return !filter->request->n_uids;
}

static bool filter_takes_process(const struct filter *filter, sqlite3_stmt *row, const char *name)
{
    for (size_t i = 0; i < filter->request->n_processes; i++) {
        const uint32_t pid = filter->request->processes[i]->pid;
        if (pid ? pid == db_i64(row, COLUMN_PID) : strstr(name, filter->parts[i]) != NULL)
            return true;
    }
    return !filter->request->n_processes;
}

static bool filter_takes_name(const struct filter *filter, const char *name)
{
    for (size_t i = 0; i < filter->request->n_name_parts; i++)
        if (strstr(name, filter->parts[filter->request->n_processes + i]))
            return true;
    return !filter->request->n_name_parts;
}

static bool filter_takes(const struct filter *filter, sqlite3_stmt *row)
{
    const bool needs_name = filter->request->n_processes || filter->request->n_name_parts;
    char name[FOLDED_SIZE];

    casefold(name, sizeof(name), needs_name ? db_text(row, COLUMN_NAME) : "");
    return filter_takes_name(filter, name) && filter_takes_process(filter, row, name) &&
           filter_takes_user(filter, row);
}

static uint64_t count_runs(struct history_query *query, struct query_range range)
{
    /* The inner query lets SQLite see that the index has all that is needed. */
    return (uint64_t)db_value(
        query->db,
        "SELECT count(*) FROM (SELECT 1 FROM all_runs WHERE " QUERY_RUNS_IN_RANGE " LIMIT -1)",
        DB_ARGS(range.since, range.until, query->uid), 0);
}

struct run_list run_list_find(struct history_query *query, const Wire__HistoryRequest *request,
                              struct query_range range)
{
    const struct filter filter = filter_new(&query->arena, request);
    const int64_t limit = request_names_runs(request) ? -1 : QUERY_ROWS_MAX;
    struct run_list list = {0};
    sqlite3_stmt *row = db_query_with_texts(
        query->db,
        "SELECT id, started, ended, uid, pid, name FROM all_runs WHERE " QUERY_RUNS_IN_RANGE
        "  AND ?4 IN (0, pid) AND ?6 IN ('', name) ORDER BY ended DESC LIMIT ?5",
        DB_ARGS(range.since, range.until, query->uid, request->pid, limit),
        DB_TEXTS(request->name));

    while (filter.parts && db_step(query->db, row)) {
        if (!filter_takes(&filter, row))
            continue;
        if (array_reserve(list.items, list.capacity, list.count + 1))
            list.items[list.count++] = (struct sweep_source){
                db_i64(row, COLUMN_ID), db_i64(row, COLUMN_STARTED), db_i64(row, COLUMN_ENDED)};
        else
            db_fail(query->db, SQLITE_NOMEM, "out of memory");
    }
    list.total = (int64_t)list.count == limit ? count_runs(query, range) : list.count;
    return list;
}

static int source_compare_start(const void *a, const void *b)
{
    const struct sweep_source *left = a, *right = b;

    return (left->started > right->started) - (left->started < right->started);
}

void run_list_sort_by_start(struct run_list *list)
{
    if (list->count)
        qsort(list->items, list->count, sizeof(*list->items), source_compare_start);
}
