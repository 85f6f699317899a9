/* Every sample, a page at a time: the GPUs' totals, then each run on each GPU. */
#include "daemon/history/db/schema.h"
#include "daemon/history/db/timestamp.h"
#include "daemon/history/read/query.h"
#include "daemon/history/read/sweep.h"

#include <string.h>

enum {
    PAGE_SAMPLES = 20000,
    PAGE_RUNS = 1000,
};

/* Where a page begins. It returns from the client, so it may hold anything. */
struct cursor {
    int64_t run, gpu;
    int64_t time;
};

struct page {
    struct history_query *query;
    struct query_range range;
    struct cursor from;
    Wire__SeriesPage *reply;
    size_t sample_count;
    bool is_full;
    struct cursor next; /* once it is */
};

static void page_end(struct page *page, struct cursor next)
{
    page->is_full = true;
    page->next = next;
}

/* Appends the samples that a source has on a GPU in a part of a span. */
static void page_read_span(struct page *page, const struct sweep_source *source, int64_t gpu,
                           const struct stored_span *span, struct query_range part,
                           Wire__Series *series)
{
    struct history_query *query = page->query;
    const struct series_point *point;
    struct sample_reader reader;
    bool is_zero = true;

    sample_reader_open(&reader, query->db, (struct series_key){source->run, gpu, HISTORY_ALL}, span,
                       part.since, part.until);
    for (; (point = sample_reader_peek(&reader)); sample_reader_skip(&reader)) {
        const int64_t time = max_i64(point->second * NS_PER_S, part.since);

        if (page->sample_count++ >= PAGE_SAMPLES) {
            page_end(page, (struct cursor){source->run, gpu, time});
            return;
        }
        Wire__Sample *sample =
            query_append_sample(query, &series->samples, &series->n_samples,
                                time + span->wall_offset, point->used, point->peak);
        if (sample)
            sample->spilled = point->spilled;
        is_zero = point->used == 0 && point->peak == 0;
    }

    const bool recording_ends = part.until == span->until &&
                                span < span_list_last(&query->span_list) &&
                                span_has_gap_after(span);
    if (!is_zero && (recording_ends || part.until == source->ended))
        query_append_sample(query, &series->samples, &series->n_samples,
                            part.until + span->wall_offset, 0, 0);
}

static void page_read_series(struct page *page, const struct sweep_source *source, int64_t gpu,
                             Wire__Run *run)
{
    const struct span_list *span_list = &page->query->span_list;
    struct query_range range = {max_i64(page->range.since, source->started),
                                min_i64(page->range.until, source->ended)};
    Wire__Series series = WIRE__SERIES__INIT;

    if (source->run == page->from.run && gpu < page->from.gpu)
        return;
    if (source->run == page->from.run && gpu == page->from.gpu)
        range.since = max_i64(range.since, page->from.time);

    for (const struct stored_span *span = span_list_find(span_list, range.since);
         span <= span_list_last(span_list) && span->since <= range.until && !page->is_full;
         span++) {
        const struct query_range part = query_clip(range, span);
        if (part.since <= part.until)
            page_read_span(page, source, gpu, span, part, &series);
    }

    series.gpu = (uint32_t)gpu;
    series.run = run;

    Wire__Series *kept = series.n_samples
                             ? ARENA_APPEND(&page->query->arena, page->reply->series,
                                            page->reply->n_series, &wire__series__descriptor)
                             : NULL;
    if (kept)
        *kept = series;
}

static void page_read_source(struct page *page, const struct sweep_source *source, Wire__Run *run)
{
    struct db *db = page->query->db;
    sqlite3_stmt *row = sample_list_gpus(db, source->run);

    while (!page->is_full && db_step(db, row)) {
        if (db_i64(row, 0) != HISTORY_ALL)
            page_read_series(page, source, db_i64(row, 0), run);
    }
}

static void page_read(struct page *page)
{
    struct history_query *query = page->query;

    if (page->from.run == SCHEMA_NO_RUN)
        page_read_source(page, &(struct sweep_source){SCHEMA_NO_RUN, 0, TIME_NEVER}, NULL);

    sqlite3_stmt *row = db_query(
        query->db,
        "SELECT id, started, ended, * FROM all_runs WHERE " QUERY_RUNS_IN_RANGE
        " AND id >= ?4 ORDER BY id LIMIT ?5",
        DB_ARGS(page->range.since, page->range.until, query->uid, page->from.run, PAGE_RUNS + 1));
    const struct row_reader reader = row_reader_of(query, row, &wire__run__descriptor);
    for (size_t count = 0; !page->is_full && db_step(query->db, row); count++) {
        const struct sweep_source source = {db_i64(row, 0), db_i64(row, 1), db_i64(row, 2)};
        if (count == PAGE_RUNS) {
            page_end(page, (struct cursor){.run = source.run});
            return;
        }

        Wire__Run *run = arena_message(&query->arena, &wire__run__descriptor);
        page_read_source(page, &source, row_reader_fill(&reader, run));
    }
}

void series_answer(struct history_query *query, const Wire__SeriesRequest *request)
{
    struct page page = {
        .query = query,
        .range = query_range(query, request->since, request->until),
    };

    if (request->cursor.len == sizeof(page.from)) {
        memcpy(&page.from, request->cursor.data, sizeof(page.from));
    } else if (request->cursor.len != 0) {
        query_refuse(query, WIRE__STATUS__STATUS_FAILED,
                     "the cursor is not from a page of this daemon; start again without one");
        return;
    }
    Wire__SeriesPage *reply = page.reply =
        arena_message(&query->arena, &wire__series_page__descriptor);
    struct cursor *next = arena_array(&query->arena, 1, sizeof(*next));
    if (!reply || !next)
        return;
    if (page.range.since <= page.range.until)
        page_read(&page);
    reply->coverage = query_coverage(query, page.range);
    *next = page.next;
    if (page.is_full)
        reply->cursor = (ProtobufCBinaryData){sizeof(*next), (uint8_t *)next};
    query->reply.series = reply;
}
