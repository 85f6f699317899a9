#include "daemon/history/read/failures.h"

#define MATCHING_FAILURES                                                                          \
    "FROM all_failures WHERE last_time >= ?1 AND time <= ?2 AND ?3 IN (-1, uid)"

static void failure_read_holders(struct inquiry *inquiry, struct db_args key,
                                 Wire__Failure *failure)
{
    struct inquiry_list holders = {0};
    sqlite3_stmt *row = db_query(
        inquiry->db,
        "SELECT pid, uid, name, pss, source, other, estimated, device_local, host, rss, rank"
        "  FROM all_holders WHERE run = ?1 AND time = ?2 ORDER BY rank",
        key);

    while (db_step(inquiry->db, row)) {
        Wire__Holder *holder = inquiry_append(inquiry, &holders, &wire__holder__descriptor);
        if (!holder)
            break;
        holder->pss = db_u64(row, 3);
        holder->source = inquiry_text(inquiry, row, 4);
        holder->other = inquiry_bytes(inquiry, db_i64(row, 5));
        holder->estimated = inquiry_bytes(inquiry, db_i64(row, 6));
        holder->device_local = inquiry_bytes(inquiry, db_i64(row, 7));
        holder->host = inquiry_bytes(inquiry, db_i64(row, 8));
        holder->rss = inquiry_bytes(inquiry, db_i64(row, 9));
        if (inquiry->uid == INQUIRY_EVERYONE || inquiry->uid == db_i64(row, 1)) {
            holder->pid = db_u32(row, 0);
            holder->name = inquiry_text(inquiry, row, 2);
        }
    }
    failure->holders = holders.items;
    failure->n_holders = holders.count;
}

static void failure_read(struct inquiry *inquiry, sqlite3_stmt *row, Wire__Failure *failure)
{
    struct db *db = inquiry->db;
    const struct db_args key = DB_ARGS(db_i64(row, 0), db_i64(row, 1));

    failure->time = timeline_to_wall(&inquiry->timeline, db_i64(row, 1));
    failure->last_time = timeline_to_wall(&inquiry->timeline, db_i64(row, 2));
    failure->count = db_u64(row, 3);
    failure->gpu = db_u32(row, 4);
    failure->heap = (int32_t)db_i64(row, 5);
    failure->size = db_u64(row, 6);
    failure->gpu_used = db_u64(row, 7);
    if (db_i64(row, 8) != HISTORY_UNKNOWN)
        failure->heap_class = db_i64(row, 8) ? WIRE__HEAP_CLASS__HEAP_CLASS_DEVICE_LOCAL
                                             : WIRE__HEAP_CLASS__HEAP_CLASS_HOST;
    failure->heap_size = inquiry_bytes(inquiry, db_i64(row, 9));
    failure->heap_used = inquiry_bytes(inquiry, db_i64(row, 10));
    failure->budget = inquiry_bytes(inquiry, db_i64(row, 11));
    failure->unused = inquiry_bytes(inquiry, db_i64(row, 12));
    failure->unused_is_bound = db_i64(row, 13) != 0;
    failure->sampled = db_i64(row, 14) ? timeline_to_wall(&inquiry->timeline, db_i64(row, 14)) : 0;
    failure->by_class = db_i64(row, 15) != 0;
    failure_read_holders(inquiry, key, failure);

    sqlite3_stmt *run = db_query(db, "SELECT pid, uid, name FROM all_runs WHERE id = ?1", key);
    if (db_step(db, run)) {
        failure->pid = db_u32(run, 0);
        failure->uid = db_u32(run, 1);
        failure->name = inquiry_text(inquiry, run, 2);
    }

    sqlite3_stmt *gpu =
        db_query(db, "SELECT name, pci FROM all_gpus WHERE id = ?1", DB_ARGS(failure->gpu));
    if (db_step(db, gpu)) {
        failure->gpu_name = inquiry_text(inquiry, gpu, 0);
        failure->gpu_pci = inquiry_text(inquiry, gpu, 1);
    }
}

void failures_answer(struct inquiry *inquiry, const Wire__FailuresRequest *request)
{
    const struct inquiry_range range = inquiry_range(inquiry, request->since, request->until);
    const struct db_args args = DB_ARGS(range.since, range.until, inquiry->uid, INQUIRY_ROWS_MAX);
    struct inquiry_list list = {0};

    Wire__Failures *failures = arena_message(&inquiry->arena, &wire__failures__descriptor);
    inquiry->reply.failures = failures;
    if (!failures)
        return;
    failures->coverage = inquiry_coverage(inquiry, range);
    if (range.since > range.until)
        return;

    sqlite3_stmt *row =
        db_query(inquiry->db,
                 "SELECT * FROM (SELECT run, time, last_time, count, gpu, heap, size, gpu_used,"
                 "  device_local, heap_size, heap_used, budget, unused, unused_is_bound, sampled,"
                 "  by_class " MATCHING_FAILURES " ORDER BY last_time DESC LIMIT ?4) ORDER BY time",
                 args);
    while (db_step(inquiry->db, row)) {
        Wire__Failure *failure = inquiry_append(inquiry, &list, &wire__failure__descriptor);
        if (!failure)
            return;
        failure_read(inquiry, row, failure);
    }
    failures->failures = list.items;
    failures->n_failures = list.count;
    if (list.count == INQUIRY_ROWS_MAX)
        failures->omitted =
            (uint64_t)db_value(inquiry->db,
                               "SELECT count(*) FROM (SELECT 1 " MATCHING_FAILURES " LIMIT -1)",
                               args, 0) -
            list.count;
}
