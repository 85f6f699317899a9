/* Failed allocations, and who held the memory then. */
#include "daemon/history/read/query.h"

#define MATCHING_FAILURES                                                                          \
    "FROM all_failures WHERE last_time >= ?1 AND time <= ?2 AND ?3 IN (-1, uid)"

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

void failures_answer(struct history_query *query, const Wire__FailuresRequest *request)
{
    const struct query_range range = query_range(query, request->since, request->until);
    const struct db_args args = DB_ARGS(range.since, range.until, query->uid, QUERY_ROWS_MAX);

    Wire__Failures *failures = arena_message(&query->arena, &wire__failures__descriptor);
    query->reply.failures = failures;
    if (!failures)
        return;
    failures->coverage = query_coverage(query, range);
    if (range.since > range.until)
        return;

    sqlite3_stmt *row = db_query(query->db,
                                 "SELECT run, time, device_local, * FROM"
                                 "  (SELECT * " MATCHING_FAILURES
                                 " ORDER BY last_time DESC LIMIT ?4) ORDER BY time",
                                 args);
    const struct row_reader reader = row_reader_of(query, row, &wire__failure__descriptor);
    while (db_step(query->db, row)) {
        Wire__Failure *failure = ARENA_APPEND(&query->arena, failures->failures,
                                              failures->n_failures, &wire__failure__descriptor);
        if (row_reader_fill(&reader, failure))
            failure_read_rest(query, row, failure);
    }
    if (failures->n_failures == QUERY_ROWS_MAX)
        failures->omitted =
            (uint64_t)db_value(query->db,
                               "SELECT count(*) FROM (SELECT 1 " MATCHING_FAILURES " LIMIT -1)",
                               args, 0) -
            failures->n_failures;
}
