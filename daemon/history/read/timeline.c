#include "daemon/history/read/timeline.h"

#include "daemon/history/db/moment.h"

/* In the year 2116. Adding two times below it cannot overflow. */
#define TIME_MAX (INT64_MAX / 2)

bool timeline_load(struct timeline *timeline, struct db *db, struct arena *arena)
{
    const int64_t count = db_value(db, "SELECT count(*) FROM all_spans", DB_NO_ARGS, 0);
    struct timeline_span *spans = arena_array(arena, (size_t)count, sizeof(*spans));
    if (!spans)
        return false;

    *timeline = (struct timeline){.spans = spans};
    sqlite3_stmt *row = db_query(
        db,
        "SELECT since, until, wall_offset, ifnull(began, since) FROM all_spans ORDER BY 1 LIMIT ?1",
        DB_ARGS(count));
    while (db_step(db, row))
        spans[timeline->count++] =
            (struct timeline_span){db_i64(row, 0), db_i64(row, 1), db_i64(row, 2), db_i64(row, 3)};
    if (timeline->count == 0) {
        db_fail(db, SQLITE_ERROR, "nothing is being recorded");
        return false;
    }

    for (size_t i = timeline->count - 1; i > 0; i--) {
        const int64_t room = spans[i].since + spans[i].wall_offset - 1 - spans[i - 1].until;
        spans[i - 1].wall_offset = moment_min(spans[i - 1].wall_offset, room);
    }
    return true;
}

static const struct timeline_span *timeline_search(const struct timeline *timeline, int64_t time,
                                                   bool on_wall)
{
    size_t low = 0;
    size_t high = timeline->count - 1;

    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        const struct timeline_span *span = &timeline->spans[middle];

        if (span->until + (on_wall ? span->wall_offset : 0) < time)
            low = middle + 1;
        else
            high = middle;
    }
    return &timeline->spans[low];
}

const struct timeline_span *timeline_find(const struct timeline *timeline, int64_t time)
{
    return timeline_search(timeline, time, false);
}

/* In both directions, a time in a gap goes by the span after it, but stays in the gap. */

int64_t timeline_to_wall(const struct timeline *timeline, int64_t time)
{
    const struct timeline_span *span = timeline_find(timeline, time);
    const int64_t wall = moment_min(time, TIME_MAX) + span->wall_offset;

    return span == timeline->spans ? wall
                                   : moment_max(wall, span[-1].until + span[-1].wall_offset + 1);
}

int64_t timeline_from_wall(const struct timeline *timeline, int64_t wall)
{
    const struct timeline_span *span = timeline_search(timeline, wall, true);
    const int64_t time = moment_clamp(wall, 0, TIME_MAX) - span->wall_offset;

    return span == timeline->spans ? time : moment_max(time, span[-1].until + 1);
}
