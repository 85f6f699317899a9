/*
 * Reads the samples of one series, stored and pending together. No value carries over a time
 * when the daemon was not recording.
 */
#pragma once

#include "daemon/history/db/db.h"
#include "daemon/history/db/rows.h"
#include "daemon/history/db/schema.h"
#include "daemon/history/read/span_list.h"

enum {
    SAMPLE_READER_POINTS = 128,
};

struct series_key {
    int64_t run;       /* or SCHEMA_NO_RUN */
    int64_t gpu, heap; /* or HISTORY_ALL */
};

#define SERIES_OF_UNHELD ((struct series_key){SCHEMA_NO_RUN, HISTORY_ALL, HISTORY_UNHELD})

struct series_point {
    int64_t second;
    uint64_t used, peak, total_peak;
    uint64_t spilled;  /* 0 where it is unknown */
    uint64_t pss, low; /* the latter is the lowest pss of the samples that were merged into it */
    int64_t excess; /* byte-seconds of pss that merged samples had, beyond what the points show */
};

/* Holds no statement between calls, so any number of series can be read in turns. */
struct sample_reader {
    struct db *db;
    struct series_key key;
    int64_t unread, last;                     /* seconds */
    int64_t summaries_since, summaries_until; /* the seconds that are read a minute at a time */
    size_t next, count;
    struct series_point points[SAMPLE_READER_POINTS];
};

/* The sample in force at the end of `second`; a total has `rss`, and maybe its places. */
bool sample_look_up(struct db *db, struct series_key key, const struct stored_span *span,
                    int64_t second, struct history_run_point *point);

/* Likewise, its part in the snapshot of a failure at `time`. */
bool sample_look_up_snapshot(struct db *db, struct series_key key, int64_t time,
                             struct history_run_point *point);

/* The bytes in dma-bufs that no process held at the end of `second`; or FIGURE_UNKNOWN. */
int64_t sample_look_up_unheld(struct db *db, const struct stored_span *span, int64_t second);

/*
 * Starts reading the seconds that a part of a span touches. A value carried in from earlier in
 * the span comes as a point in the first of them. With a NULL `span`, none is looked for.
 */
void sample_reader_open(struct sample_reader *reader, struct db *db, struct series_key key,
                        const struct stored_span *span, int64_t since, int64_t until);

/*
 * For a reader that has just been opened. If it has very many samples to read, it gives those as
 * merging into minutes would leave them, with no `spilled`.
 */
void sample_reader_use_summaries(struct sample_reader *reader);

/* The next point, valid until sample_reader_skip(); NULL at the end. */
const struct series_point *sample_reader_peek(struct sample_reader *reader);

static inline void sample_reader_skip(struct sample_reader *reader)
{
    reader->next++;
}

/* A statement whose rows are the GPUs, in order, that a run has samples for. */
sqlite3_stmt *sample_list_gpus(struct db *db, int64_t run);
