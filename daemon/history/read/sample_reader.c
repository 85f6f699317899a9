#include "daemon/history/read/sample_reader.h"

#include "daemon/history/db/timestamp.h"

enum {
    MINUTE = 60,
    SUMMARISED_SAMPLES_MIN = 10000,
};

#define SERIES "(SELECT id FROM series WHERE run = ?1 AND gpu = ?2 AND heap = ?3)"

/* The second column orders a second's pending row after its stored one, since it is the later. */
#define SAMPLES(stored_columns, pending_columns)                                                   \
    "SELECT second, 0, " stored_columns " FROM samples"                                            \
    "  WHERE series = " SERIES " AND second BETWEEN ?4 AND ?5 UNION ALL "                          \
    "SELECT second, 1, " pending_columns " FROM pending_samples"                                   \
    "  WHERE run = ?1 AND gpu = ?2 AND heap = ?3 AND second BETWEEN ?4 AND ?5 "

static bool sample_read_row(struct db *db, sqlite3_stmt *row, struct history_run_point *point)
{
    if (!db_step(db, row))
        return false;
    *point = (struct history_run_point){
        .second = db_i64(row, 0),
        .peak_so_far = db_u64(row, 2),
        .failures_so_far = db_u64(row, 3),
        .has_device = db_i64(row, 4),
        .incomplete = sqlite3_column_type(row, 5) == SQLITE_NULL ? -1 : db_i64(row, 5) != 0,
        .figures = figure_columns_read_sample(row),
    };
    return true;
}

bool sample_look_up(struct db *db, struct series_key key, const struct stored_span *span,
                    int64_t second, struct history_run_point *point)
{
    sqlite3_stmt *row = db_query(
        db, SAMPLES(RUN_POINT_COLUMNS, RUN_POINT_COLUMNS) "ORDER BY 1 DESC, 2 DESC LIMIT 1",
        DB_ARGS(key.run, key.gpu, key.heap, time_second(span->began), second));
    return sample_read_row(db, row, point);
}

int64_t sample_look_up_unheld(struct db *db, const struct stored_span *span, int64_t second)
{
    struct history_run_point point;

    return sample_look_up(db, SERIES_OF_UNHELD, span, second, &point)
               ? point.figures.of[FIGURE_OTHER]
               : FIGURE_UNKNOWN;
}

bool sample_look_up_snapshot(struct db *db, struct series_key key, int64_t time,
                             struct history_run_point *point)
{
    sqlite3_stmt *row = db_query(db,
                                 "SELECT ?5, 0, " RUN_POINT_COLUMNS " FROM all_scenes"
                                 "  WHERE run = ?1 AND gpu = ?2 AND heap = ?3 AND time = ?4",
                                 DB_ARGS(key.run, key.gpu, key.heap, time, time_second(time)));
    return sample_read_row(db, row, point);
}

void sample_reader_use_summaries(struct sample_reader *reader)
{
    const struct series_key *key = &reader->key;
    sqlite3_stmt *row =
        reader->last - reader->unread < SUMMARISED_SAMPLES_MIN
            ? NULL
            : db_query(reader->db,
                       "SELECT min(second), max(second), total(count) FROM summaries"
                       "  WHERE series = " SERIES " AND second BETWEEN ?4 AND ?5",
                       DB_ARGS(key->run, key->gpu, key->heap, reader->unread, reader->last));

    /* The minutes at either end may lie partly outside the time, so their samples are read. */
    if (row && db_step(reader->db, row) && db_i64(row, 2) >= SUMMARISED_SAMPLES_MIN) {
        reader->summaries_since = time_floor(db_i64(row, 0), MINUTE) + MINUTE;
        reader->summaries_until = time_floor(db_i64(row, 1), MINUTE);
    }
}

static void sample_reader_fill(struct sample_reader *reader)
{
    static const char samples[] = SAMPLES(
        "used, ifnull(peak, used), coalesce(total_peak, peak, used), spilled,"
        "  ifnull(pss, used), coalesce(merged_low, pss, used), merged_excess",
        "used, peak, total_peak, spilled, ifnull(pss, used), ifnull(pss, used), 0") "ORDER BY 1, 2";
    static const char summaries[] =
        "SELECT second, 0, used, ifnull(peak, used), coalesce(total_peak, peak, used), 0,"
        "  ifnull(pss, used), coalesce(merged_low, pss, used), merged_excess FROM summaries"
        "  WHERE series = " SERIES " AND second BETWEEN ?4 AND ?5 ORDER BY 1";
    const struct series_key *key = &reader->key;
    const bool is_before = reader->unread < reader->summaries_since;
    const bool is_within = !is_before && reader->unread < reader->summaries_until;
    const int64_t last = is_before   ? reader->summaries_since - 1
                         : is_within ? reader->summaries_until - 1
                                     : reader->last;
    sqlite3_stmt *row = db_query(reader->db, is_within ? summaries : samples,
                                 DB_ARGS(key->run, key->gpu, key->heap, reader->unread, last));

    reader->next = 0;
    reader->count = 0;
    reader->unread = last + 1;
    while (db_step(reader->db, row)) {
        struct series_point point = {db_i64(row, 0), db_u64(row, 2), db_u64(row, 3),
                                     db_u64(row, 4), db_u64(row, 5), db_u64(row, 6),
                                     db_u64(row, 7), db_i64(row, 8)};

        if (reader->count > 0 && reader->points[reader->count - 1].second == point.second) {
            const struct series_point *earlier = &reader->points[--reader->count];
            point.peak = max_u64(point.peak, earlier->peak);
            point.total_peak = max_u64(point.total_peak, earlier->total_peak);
        } else if (reader->count == SAMPLE_READER_POINTS) {
            reader->unread = point.second;
            break;
        }
        reader->points[reader->count++] = point;
    }
}

void sample_reader_open(struct sample_reader *reader, struct db *db, struct series_key key,
                        const struct stored_span *span, int64_t since, int64_t until)
{
    struct history_run_point carried;

    reader->db = db;
    reader->key = key;
    reader->unread = time_second(since);
    reader->last = time_second(until);
    reader->summaries_since = reader->summaries_until = 0;
    reader->next = 0;
    reader->count = 0;
    if (span && sample_look_up(db, key, span, reader->unread, &carried) &&
        carried.second < reader->unread) {
        const uint64_t used = (uint64_t)carried.figures.of[FIGURE_RSS];
        reader->points[reader->count++] = (struct series_point){
            .second = reader->unread,
            .used = used,
            .peak = used,
            .spilled = (uint64_t)max_i64(carried.figures.of[FIGURE_SPILLED], 0),
            .pss = (uint64_t)carried.figures.of[FIGURE_PSS],
            .low = (uint64_t)carried.figures.of[FIGURE_PSS],
        };
    }
}

const struct series_point *sample_reader_peek(struct sample_reader *reader)
{
    while (reader->next == reader->count && reader->unread <= reader->last)
        sample_reader_fill(reader);
    return reader->next < reader->count ? &reader->points[reader->next] : NULL;
}

sqlite3_stmt *sample_list_gpus(struct db *db, int64_t run)
{
    return db_query(db,
                    "SELECT gpu FROM series WHERE run = ?1 UNION "
                    "SELECT gpu FROM pending_samples WHERE run = ?1 ORDER BY 1",
                    DB_ARGS(run));
}
