#include "daemon/history/read/track.h"

#include "daemon/history/db/moment.h"

/* The second column orders a second's pending row after its stored one, since it is the later. */
#define SAMPLES(stored_columns, pending_columns)                                                   \
    "SELECT second, 0, " stored_columns " FROM samples"                                            \
    "  WHERE series = (SELECT id FROM series WHERE run = ?1 AND gpu = ?2 AND heap = ?3)"           \
    "  AND second BETWEEN ?4 AND ?5 UNION ALL "                                                    \
    "SELECT second, 1, " pending_columns " FROM pending_samples"                                   \
    "  WHERE run = ?1 AND gpu = ?2 AND heap = ?3 AND second BETWEEN ?4 AND ?5 "

static bool track_read_state(struct db *db, sqlite3_stmt *row, struct history_run_point *point)
{
    if (!db_step(db, row))
        return false;
    *point = (struct history_run_point){
        .second = db_i64(row, 0),
        .peak_so_far = db_u64(row, 2),
        .failures_so_far = db_u64(row, 3),
        .has_device = db_i64(row, 4),
        .figures = figure_columns_read_sample(row),
    };
    return true;
}

bool track_look_up(struct db *db, struct track_key key, const struct timeline_span *span,
                   int64_t second, struct history_run_point *point)
{
    sqlite3_stmt *row = db_query(
        db, SAMPLES(RUN_POINT_COLUMNS, RUN_POINT_COLUMNS) "ORDER BY 1 DESC, 2 DESC LIMIT 1",
        DB_ARGS(key.run, key.gpu, key.heap, moment_second(span->began), second));
    return track_read_state(db, row, point);
}

bool track_look_up_snapshot(struct db *db, struct track_key key, int64_t time,
                            struct history_run_point *point)
{
    sqlite3_stmt *row = db_query(db,
                                 "SELECT ?5, 0, " RUN_POINT_COLUMNS " FROM all_scenes"
                                 "  WHERE run = ?1 AND gpu = ?2 AND heap = ?3 AND time = ?4",
                                 DB_ARGS(key.run, key.gpu, key.heap, time, moment_second(time)));
    return track_read_state(db, row, point);
}

void track_open(struct track *track, struct db *db, struct track_key key,
                const struct timeline_span *span, int64_t since, int64_t until)
{
    struct history_run_point carried;

    track->db = db;
    track->key = key;
    track->first = moment_second(since);
    track->unread = track->first;
    track->last = moment_second(until);
    track->next = 0;
    track->count = 0;
    if (track_look_up(db, key, span, track->first, &carried) && carried.second < track->first) {
        const uint64_t used = (uint64_t)carried.figures.of[FIGURE_RSS];
        track->points[track->count++] =
            (struct track_point){.second = track->first, .used = used, .peak = used};
    }
}

static void track_fill(struct track *track)
{
    const struct track_key *key = &track->key;
    sqlite3_stmt *row =
        db_query(track->db,
                 SAMPLES("used, ifnull(peak, used), coalesce(total_peak, peak, used)",
                         "used, peak, total_peak") "ORDER BY 1, 2",
                 DB_ARGS(key->run, key->gpu, key->heap, track->unread, track->last));

    track->next = 0;
    track->count = 0;
    track->unread = track->last + 1;
    while (db_step(track->db, row)) {
        struct track_point point = {db_i64(row, 0), db_u64(row, 2), db_u64(row, 3), db_u64(row, 4)};

        if (track->count > 0 && track->points[track->count - 1].second == point.second) {
            const struct track_point *earlier = &track->points[--track->count];
            point.peak = max_u64(point.peak, earlier->peak);
            point.total_peak = max_u64(point.total_peak, earlier->total_peak);
        } else if (track->count == TRACK_POINTS) {
            track->unread = point.second;
            break;
        }
        track->points[track->count++] = point;
    }
}

const struct track_point *track_peek(struct track *track)
{
    if (track->next == track->count && track->unread <= track->last)
        track_fill(track);
    return track->next < track->count ? &track->points[track->next] : NULL;
}

sqlite3_stmt *track_list_gpus(struct db *db, int64_t run)
{
    return db_query(db,
                    "SELECT gpu FROM series WHERE run = ?1 UNION "
                    "SELECT gpu FROM pending_samples WHERE run = ?1 ORDER BY 1",
                    DB_ARGS(run));
}
