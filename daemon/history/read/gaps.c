/* The times that history did not see, and those in which it saw only Vulkan. */
#include "daemon/history/db/timestamp.h"
#include "daemon/history/read/query.h"

struct gap_list gaps_list_unrecorded(struct history_query *query, int64_t since, int64_t until)
{
    const struct span_list *span_list = &query->span_list;
    struct gap_list list = {0};

    for (const struct stored_span *span = span_list->spans; span < span_list_last(span_list);
         span++) {
        const int64_t from = max_i64(span[0].until + span[0].wall_offset, since);
        const int64_t to = min_i64(span[1].since + span[1].wall_offset, until);
        Wire__Gap *gap =
            from < to && span_has_gap_after(span)
                ? ARENA_APPEND(&query->arena, list.gaps, list.count, &wire__gap__descriptor)
                : NULL;

        if (gap) {
            gap->since = from;
            gap->until = to;
            gap->suspended = span_has_suspend_after(span);
        }
    }
    return list;
}

/* The times are the wall clock's. One that goes on from the last is joined to it. */
static void gap_list_add(struct gap_list *list, struct arena *arena, int64_t since, int64_t until)
{
    Wire__Gap *gap = list->count ? list->gaps[list->count - 1] : NULL;

    if (since >= until)
        return;
    if (!gap || gap->until + 1 < since) {
        gap = ARENA_APPEND(arena, list->gaps, list->count, &wire__gap__descriptor);
        if (!gap)
            return;
        gap->since = since;
    }
    gap->until = until;
}

static void gap_list_add_unscanned(struct gap_list *list, struct history_query *query,
                                   const struct stored_span *span, struct query_range part)
{
    bool is_unscanned = query_scanned_at(query, span, part.since) == WIRE__SCANNED__SCANNED_NO;
    int64_t since = part.since;
    sqlite3_stmt *row = db_query(query->db,
                                 "SELECT time, running FROM all_scanner_changes WHERE time > ?1 "
                                 "AND time <= ?2 ORDER BY time",
                                 DB_ARGS(part.since, part.until));

    while (db_step(query->db, row)) {
        if (is_unscanned)
            gap_list_add(list, &query->arena, since + span->wall_offset,
                         db_i64(row, 0) + span->wall_offset);
        since = db_i64(row, 0);
        is_unscanned = !db_i64(row, 1);
    }
    if (is_unscanned)
        gap_list_add(list, &query->arena, since + span->wall_offset,
                     part.until + span->wall_offset);
}

struct gap_list gaps_list_unscanned(struct history_query *query, struct query_range range)
{
    struct gap_list list = {0};

    for (size_t i = 0; i < query->span_list.count; i++) {
        const struct stored_span *span = &query->span_list.spans[i];
        const struct query_range part = query_clip(range, span);
        if (part.since <= part.until)
            gap_list_add_unscanned(&list, query, span, part);
    }
    return list;
}
