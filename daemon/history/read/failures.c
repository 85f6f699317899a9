#include "daemon/history/read/failures.h"

#define MATCHING_FAILURES                                                                          \
    "FROM all_failures WHERE last_time >= ?1 AND time <= ?2 AND ?3 IN (-1, uid)"

static void failure_read_holders(struct history_query *query, struct db_args key,
                                 Wire__Failure *failure)
{
    struct history_query_list holders = {0};
    sqlite3_stmt *row = db_query(
        query->db,
        "SELECT pid, uid, name, pss, source, other, estimated, device_local, host, rss, rank"
        "  FROM all_holders WHERE run = ?1 AND time = ?2 ORDER BY rank",
        key);

    while (db_step(query->db, row)) {
        Wire__Holder *holder = history_query_append(query, &holders, &wire__holder__descriptor);
        if (!holder)
            break;
        holder->pss = db_u64(row, 3);
        holder->source = history_query_text(query, row, 4);
        holder->other = history_query_bytes(query, db_i64(row, 5));
        holder->estimated = history_query_bytes(query, db_i64(row, 6));
        holder->device_local = history_query_bytes(query, db_i64(row, 7));
        holder->host = history_query_bytes(query, db_i64(row, 8));
        holder->rss = history_query_bytes(query, db_i64(row, 9));
        if (query->uid == QUERY_EVERYONE || query->uid == db_i64(row, 1)) {
            holder->pid = db_u32(row, 0);
            holder->name = history_query_text(query, row, 2);
        }
    }
    failure->holders = holders.items;
    failure->n_holders = holders.count;
}

static void failure_read(struct history_query *query, sqlite3_stmt *row, Wire__Failure *failure)
{
    struct db *db = query->db;
    const struct db_args key = DB_ARGS(db_i64(row, 0), db_i64(row, 1));

    failure->time = timeline_to_wall(&query->timeline, db_i64(row, 1));
    failure->last_time = timeline_to_wall(&query->timeline, db_i64(row, 2));
    failure->count = db_u64(row, 3);
    failure->gpu = db_u32(row, 4);
    failure->heap = (int32_t)db_i64(row, 5);
    failure->size = db_u64(row, 6);
    failure->gpu_used = db_u64(row, 7);
    if (db_i64(row, 8) != HISTORY_UNKNOWN)
        failure->heap_class = db_i64(row, 8) ? WIRE__HEAP_CLASS__HEAP_CLASS_DEVICE_LOCAL
                                             : WIRE__HEAP_CLASS__HEAP_CLASS_HOST;
    failure->heap_size = history_query_bytes(query, db_i64(row, 9));
    failure->heap_used = history_query_bytes(query, db_i64(row, 10));
    failure->budget = history_query_bytes(query, db_i64(row, 11));
    failure->unused = history_query_bytes(query, db_i64(row, 12));
    failure->unused_is_bound = db_i64(row, 13) != 0;
    failure->sampled = db_i64(row, 14) ? timeline_to_wall(&query->timeline, db_i64(row, 14)) : 0;
    failure->by_class = db_i64(row, 15) != 0;
    failure_read_holders(query, key, failure);

    sqlite3_stmt *run = db_query(db, "SELECT pid, uid, name FROM all_runs WHERE id = ?1", key);
    if (db_step(db, run)) {
        failure->pid = db_u32(run, 0);
        failure->uid = db_u32(run, 1);
        failure->name = history_query_text(query, run, 2);
    }

    sqlite3_stmt *gpu =
        db_query(db, "SELECT name, pci FROM all_gpus WHERE id = ?1", DB_ARGS(failure->gpu));
    if (db_step(db, gpu)) {
        failure->gpu_name = history_query_text(query, gpu, 0);
        failure->gpu_pci = history_query_text(query, gpu, 1);
    }
}

void failures_answer(struct history_query *query, const Wire__FailuresRequest *request)
{
    const struct history_query_range range =
        history_query_range(query, request->since, request->until);
    const struct db_args args = DB_ARGS(range.since, range.until, query->uid, QUERY_ROWS_MAX);
    struct history_query_list list = {0};

    Wire__Failures *failures = arena_message(&query->arena, &wire__failures__descriptor);
    query->reply.failures = failures;
    if (!failures)
        return;
    failures->coverage = history_query_coverage(query, range);
    if (range.since > range.until)
        return;

    sqlite3_stmt *row =
        db_query(query->db,
                 "SELECT * FROM (SELECT run, time, last_time, count, gpu, heap, size, gpu_used,"
                 "  device_local, heap_size, heap_used, budget, unused, unused_is_bound, sampled,"
                 "  by_class " MATCHING_FAILURES " ORDER BY last_time DESC LIMIT ?4) ORDER BY time",
                 args);
    while (db_step(query->db, row)) {
        Wire__Failure *failure = history_query_append(query, &list, &wire__failure__descriptor);
        if (!failure)
            return;
        failure_read(query, row, failure);
    }
    failures->failures = list.items;
    failures->n_failures = list.count;
    if (list.count == QUERY_ROWS_MAX)
        failures->omitted =
            (uint64_t)db_value(query->db,
                               "SELECT count(*) FROM (SELECT 1 " MATCHING_FAILURES " LIMIT -1)",
                               args, 0) -
            list.count;
}
