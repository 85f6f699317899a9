/* Failed allocations and other alerts, and who held the memory then. */
#include "daemon/history/db/timestamp.h"
#include "daemon/history/read/query.h"

/* No alert is raised later than this after its own time, unless its layer had stalled. */
#define RAISING_DELAY_MAX (3600 * NS_PER_S)

/* Alerts if ?5, and else failures. One that is about a GPU has no run, and is for all to see. */
#define MATCHING_FAILURES                                                                          \
    "FROM all_failures WHERE last_time >= ?1 AND time <= ?2 AND (?3 IN (-1, uid) OR run = 0)"      \
    "  AND iif(?5, raised > ?6, kind = 0)"

static void failure_read_holders(struct history_query *query, struct db_args key,
                                 Wire__Failure *failure)
{
    sqlite3_stmt *row = db_query(query->db,
                                 "SELECT uid, pid, name, source, {holders|@}, rank FROM all_holders"
                                 "  WHERE run = ?1 AND time = ?2 ORDER BY rank",
                                 key);
    const struct row_reader reader = row_reader_of(query, row, &wire__holder__descriptor);

    while (db_step(query->db, row)) {
        Wire__Holder *holder =
            row_reader_fill(&reader, ARENA_APPEND(&query->arena, failure->holders,
                                                  failure->n_holders, &wire__holder__descriptor));
        if (holder && query->uid != QUERY_EVERYONE && query->uid != db_i64(row, 0)) {
            holder->pid = 0;
            holder->name = "";
        }
    }
}

static void failure_read_rest(struct history_query *query, sqlite3_stmt *row,
                              Wire__Failure *failure)
{
    struct db *db = query->db;
    const struct db_args key = DB_ARGS(db_i64(row, 0), db_i64(row, 1));

    if (db_i64(row, 2) != FIGURE_UNKNOWN)
        failure->heap_class = db_i64(row, 2) ? WIRE__HEAP_CLASS__HEAP_CLASS_DEVICE_LOCAL
                                             : WIRE__HEAP_CLASS__HEAP_CLASS_HOST;
    failure_read_holders(query, key, failure);
    query_read_row(query, db_query(db, "SELECT pid, uid, name FROM all_runs WHERE id = ?1", key),
                   &failure->base);
    query_read_row(query,
                   db_query(db,
                            "SELECT name AS gpu_name, pci AS gpu_pci FROM all_gpus WHERE id = ?1",
                            DB_ARGS(failure->gpu)),
                   &failure->base);
}

/* `raised_after` is a time on the history clock. NULL without memory. */
static Wire__Failures *failures_list(struct history_query *query, struct query_range range,
                                     bool of_alerts, int64_t raised_after)
{
    const struct db_args args =
        DB_ARGS(range.since, range.until, query->uid, QUERY_ROWS_MAX, of_alerts, raised_after);

    Wire__Failures *failures = arena_message(&query->arena, &wire__failures__descriptor);
    if (!failures)
        return NULL;
    failures->coverage = query_coverage(query, range);
    failures->cursor = of_alerts ? (uint64_t)(raised_after ?: query->now) : 0;
    if (range.since > range.until)
        return failures;

    sqlite3_stmt *row = db_query(query->db,
                                 "SELECT run, time, device_local, raised, * FROM"
                                 "  (SELECT * " MATCHING_FAILURES
                                 " ORDER BY last_time DESC LIMIT ?4) ORDER BY time",
                                 args);
    const struct row_reader reader = row_reader_of(query, row, &wire__failure__descriptor);
    while (db_step(query->db, row)) {
        Wire__Failure *failure = ARENA_APPEND(&query->arena, failures->failures,
                                              failures->n_failures, &wire__failure__descriptor);
        if (row_reader_fill(&reader, failure))
            failure_read_rest(query, row, failure);
        if (of_alerts)
            failures->cursor = max_u64(failures->cursor, db_u64(row, 3));
    }
    if (failures->n_failures == QUERY_ROWS_MAX)
        failures->omitted =
            (uint64_t)db_value(query->db,
                               "SELECT count(*) FROM (SELECT 1 " MATCHING_FAILURES " LIMIT -1)",
                               args, 0) -
            failures->n_failures;
    return failures;
}

void failures_answer(struct history_query *query, const Wire__FailuresRequest *request)
{
    query->reply.failures =
        failures_list(query, query_range(query, request->since, request->until), false, 0);
}

void alerts_answer(struct history_query *query, const Wire__AlertsRequest *request)
{
    struct query_range range = query_range(query, request->since, request->until);
    const int64_t raised_after = (int64_t)min_u64(request->cursor, TIME_NEVER);

    range.since = max_i64(range.since, raised_after - RAISING_DELAY_MAX);
    query->reply.alerts = failures_list(query, range, true, raised_after);
}
