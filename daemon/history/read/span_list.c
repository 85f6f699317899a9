#include "daemon/history/read/span_list.h"

#include "daemon/history/db/timestamp.h"

/* In the year 2116. Adding two times below it cannot overflow. */
#define TIME_MAX (INT64_MAX / 2)

bool span_list_load(struct span_list *span_list, struct db *db, struct arena *arena)
{
    const int64_t count = db_value(db, "SELECT count(*) FROM all_spans", DB_NO_ARGS, 0);
    struct stored_span *spans = arena_array(arena, (size_t)count, sizeof(*spans));
    if (!spans)
        return false;

    *span_list = (struct span_list){.spans = spans};
    sqlite3_stmt *row = db_query(
        db,
        "SELECT since, until, wall_offset, ifnull(began, since) FROM all_spans ORDER BY 1 LIMIT ?1",
        DB_ARGS(count));
    while (db_step(db, row))
        spans[span_list->count++] =
            (struct stored_span){db_i64(row, 0), db_i64(row, 1), db_i64(row, 2), db_i64(row, 3)};
    if (span_list->count == 0) {
        db_fail(db, SQLITE_ERROR, "nothing is being recorded");
        return false;
    }

    for (size_t i = span_list->count - 1; i > 0; i--) {
        const int64_t room = spans[i].since + spans[i].wall_offset - 1 - spans[i - 1].until;
        spans[i - 1].wall_offset = min_i64(spans[i - 1].wall_offset, room);
    }
    return true;
}

static const struct stored_span *span_list_search(const struct span_list *span_list, int64_t time,
                                                  bool on_wall)
{
    size_t low = 0;
    size_t high = span_list->count - 1;

    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        const struct stored_span *span = &span_list->spans[middle];

        if (span->until + (on_wall ? span->wall_offset : 0) < time)
            low = middle + 1;
        else
            high = middle;
    }
    return &span_list->spans[low];
}

const struct stored_span *span_list_find(const struct span_list *span_list, int64_t time)
{
    return span_list_search(span_list, time, false);
}

/* Both convert a time in a gap with the next span's offset, but keep it inside the gap. */

int64_t span_list_to_wall(const struct span_list *span_list, int64_t time)
{
    const struct stored_span *span = span_list_find(span_list, time);
    const int64_t wall = min_i64(time, TIME_MAX) + span->wall_offset;

    return span == span_list->spans ? wall
                                    : max_i64(wall, span[-1].until + span[-1].wall_offset + 1);
}

int64_t span_list_from_wall(const struct span_list *span_list, int64_t wall)
{
    const struct stored_span *span = span_list_search(span_list, wall, true);
    const int64_t time = clamp_i64(wall, 0, TIME_MAX) - span->wall_offset;

    return span == span_list->spans ? time : max_i64(time, span[-1].until + 1);
}
