/* The runs in a range of time, their usage in even steps, and the gaps. */
#include "daemon/history/db/schema.h"
#include "daemon/history/db/timestamp.h"
#include "daemon/history/read/query.h"
#include "daemon/history/read/run_list.h"
#include "daemon/history/read/sample_reader.h"
#include "daemon/history/read/sweep.h"
#include "proto/figures.h"

#include <stdlib.h>

#define WEEK (7 * 86400 * NS_PER_S)
#define MONDAY_TO_EPOCH (3 * 86400 * NS_PER_S)

enum {
    SAMPLES_DEFAULT = 5000,
    SAMPLES_MAX = 100000, /* with a step of the client's choice */
    STEPS_MIN = 1000,     /* however many samples the restarts take */
};

struct question {
    struct history_query *query;
    const Wire__HistoryRequest *request;
    struct query_range range;
    int64_t gpu;  /* or HISTORY_ALL */
    int64_t step; /* nanoseconds */
    Wire__History *history;
    struct run_list runs; /* that match */
};

/* The samples of one span in the making. */
struct bucket {
    int64_t since, until; /* `until` is not included */
    uint64_t used, peak;
    bool is_first;
    uint64_t shown; /* `used` of the sample before */
};

/* Returns false, having refused the question, if history knows no such GPU. */
static bool question_find_gpu(struct question *question)
{
    const Wire__HistoryRequest *request = question->request;
    struct history_query *query = question->query;
    sqlite3_stmt *row = db_query_with_texts(
        query->db, "SELECT id FROM all_gpus WHERE iif(?2 = '', id = ?1, pci = ?2) ORDER BY id DESC",
        DB_ARGS(request->gpu), DB_TEXTS(request->gpu_pci));

    if (db_step(query->db, row)) {
        question->gpu = db_i64(row, 0);
        return true;
    }

    row = db_query_with_texts(
        query->db,
        "SELECT iif(?2 = '', ?1, substr(?2, 1, 40)), ifnull(group_concat("
        "  printf('%d (%s%s)', id, name, iif(pci = '', '', ', ' || pci)), ', '), 'none yet')"
        "  FROM (SELECT * FROM all_gpus ORDER BY id)",
        DB_ARGS(request->gpu), DB_TEXTS(request->gpu_pci));

    if (db_step(query->db, row))
        query_refuse(query, WIRE__STATUS__STATUS_NOT_FOUND,
                     "there is no GPU %s in history. It has %s", db_text(row, 0), db_text(row, 1));
    return false;
}

static int run_compare(const void *a, const void *b)
{
    const Wire__Run *left = *(Wire__Run *const *)a;
    const Wire__Run *right = *(Wire__Run *const *)b;

    if (left->started != right->started)
        return left->started < right->started ? -1 : 1;
    return compare_u64(left->pid, right->pid);
}

/* The latest by their end, so that a crowd of short runs cannot hide one that still lives. */
static void question_list_runs(const struct question *question, Wire__History *history)
{
    struct history_query *query = question->query;
    const size_t count = (size_t)min_u64(question->runs.count, QUERY_ROWS_MAX);
    struct row_reader reader = {0};

    for (size_t i = 0; i < count; i++) {
        sqlite3_stmt *row = db_query(query->db, "SELECT * FROM all_runs WHERE id = ?1",
                                     DB_ARGS(question->runs.items[i].run));
        if (reader.row != row)
            reader = row_reader_of(query, row, &wire__run__descriptor);
        if (db_step(query->db, row))
            row_reader_fill(&reader, ARENA_APPEND(&query->arena, history->runs, history->n_runs,
                                                  &wire__run__descriptor));
    }
    if (history->n_runs > 0)
        qsort(history->runs, history->n_runs, sizeof(Wire__Run *), run_compare);
    history->omitted = excess_u64(question->runs.total, count);
}

/* Starts the bucket that `time` lies in: whole seconds, as near as can be to round wall times. */
static void bucket_begin(struct bucket *bucket, const struct question *question,
                         const struct sweep *sweep, int64_t time)
{
    const int64_t phase = time_floor(sweep->span->wall_offset + NS_PER_S / 2, NS_PER_S) +
                          (question->step % WEEK == 0 ? MONDAY_TO_EPOCH : 0);
    const int64_t since = time_floor(time + phase, question->step) - phase;

    bucket->since = max_i64(since, sweep->since);
    bucket->until = since + question->step;
    bucket->peak = bucket->used;
}

static void bucket_end(struct bucket *bucket, struct question *question, const struct sweep *sweep)
{
    if (bucket->is_first || bucket->used != bucket->shown || bucket->peak != bucket->used)
        query_append_sample(question->query, &question->history->samples,
                            &question->history->n_samples, bucket->since + sweep->span->wall_offset,
                            bucket->used, bucket->peak);
    bucket->is_first = false;
    bucket->shown = bucket->used;
}

static bool sweep_begins_with_a_source(const struct sweep *sweep)
{
    for (size_t i = 0; i < sweep->source_count && sweep->sources[i].started <= sweep->since; i++) {
        if (sweep->sources[i].ended >= sweep->since)
            return true;
    }
    return false;
}

static void question_sample_span(struct question *question, struct sweep *sweep)
{
    struct bucket bucket = {.is_first = true};

    /* What was there before the daemon is unknown, not zero, until it has reported. */
    const bool wait = sweep_begins_with_a_source(sweep);
    bool more = sweep_step(sweep);
    if (wait && !more)
        return;

    bucket_begin(&bucket, question, sweep, wait ? sweep->time : sweep->since);
    for (; more; more = sweep_step(sweep)) {
        if (sweep->time >= bucket.until) {
            bucket_end(&bucket, question, sweep);
            bucket_begin(&bucket, question, sweep, sweep->time);
        }
        bucket.used = sweep->level;
        bucket.peak = max_u64(bucket.peak, sweep->level + sweep->spikes);
    }
    bucket_end(&bucket, question, sweep);
}

static void question_list_samples(struct question *question)
{
    static const struct sweep_source total = {SCHEMA_NO_RUN, 0, TIME_NEVER};
    const struct span_list *span_list = &question->query->span_list;
    const bool is_of_runs = request_names_runs(question->request);

    if (is_of_runs)
        run_list_sort_by_start(&question->runs);
    for (size_t i = 0; i < span_list->count; i++) {
        struct query_range part = query_clip(question->range, &span_list->spans[i]);

        /* The second in which the wall clock stepped is shown once, after the step. */
        if (i + 1 < span_list->count && span_list->spans[i + 1].began <= part.until &&
            !span_has_suspend_after(&span_list->spans[i]) && part.until < question->range.until)
            part.until = time_floor(part.until, NS_PER_S) - 1;
        if (part.since > part.until)
            continue;

        struct sweep sweep = {
            .db = question->query->db,
            .span = &span_list->spans[i],
            .since = part.since,
            .until = part.until,
            .gpu = question->gpu,
            .figure = question->request->figure,
            .sources = is_of_runs ? question->runs.items : &total,
            .source_count = is_of_runs ? question->runs.count : 1,
        };
        question_sample_span(question, &sweep);
        sweep_clear(&sweep);
    }
}

static int64_t question_find_unheld_peak(const struct question *question)
{
    const struct span_list *span_list = &question->query->span_list;
    struct db *db = question->query->db;
    struct sample_reader reader;
    int64_t peak = FIGURE_UNKNOWN;

    for (size_t i = 0; i < span_list->count; i++) {
        const struct stored_span *span = &span_list->spans[i];
        const struct query_range part = query_clip(question->range, span);
        if (part.since > part.until)
            continue;

        /* To the reader, what is unknown is 0. */
        peak = max_i64(peak, sample_look_up_unheld(db, span, time_second(part.until)));
        sample_reader_open(&reader, db, SERIES_OF_UNHELD, span, part.since, part.until);
        for (const struct series_point *point; (point = sample_reader_peek(&reader));
             sample_reader_skip(&reader))
            if (point->peak)
                peak = max_i64(peak, (int64_t)point->peak);
    }
    return peak;
}

/* The range as the reply states it: within what was recorded, by the wall clock. */
static void question_state_range(const struct question *question, Wire__History *history)
{
    const struct history_query *query = question->query;
    const int64_t first = max_i64(query->span_list.spans[0].since, query->horizon);
    const int64_t now = span_list_to_wall(&query->span_list, query->now);

    history->until = question->request->until ? clamp_i64(question->request->until, 0, now) : now;
    history->since = clamp_i64(question->request->since,
                               span_list_to_wall(&query->span_list, first), history->until);
}

static uint32_t question_choose_step(const struct question *question, const Wire__History *history)
{
    const uint32_t asked = question->request->step;
    /* Each span can add a part of a step at both of its ends. */
    const int64_t ends = 2 * (int64_t)(history->n_gaps + 1);
    const int64_t steps = max_i64((asked ? SAMPLES_MAX : SAMPLES_DEFAULT) - ends, STEPS_MIN);
    const int64_t seconds = time_second(history->until - history->since) + 1;

    return (uint32_t)max_i64(asked ?: 1, (seconds + steps - 1) / steps);
}

void overview_answer(struct history_query *query, const Wire__HistoryRequest *request)
{
    struct question question = {
        .query = query,
        .request = request,
        .range = query_range(query, request->since, request->until),
        .gpu = HISTORY_ALL,
    };

    if (request->one_gpu && !question_find_gpu(&question))
        return;

    Wire__History *history = arena_message(&query->arena, &wire__history__descriptor);
    if (!history)
        return;
    query->reply.history = question.history = history;
    history->coverage = query_coverage(query, question.range);
    history->gpu = request->one_gpu ? (uint32_t)question.gpu : 0;
    history->unified = db_value(query->db, "SELECT min(unified) FROM all_gpus WHERE NOT unplaced",
                                DB_NO_ARGS, 0) > 0;
    question_state_range(&question, history);
    history->knows_uids = true;

    const struct gap_list gaps = gaps_list_unrecorded(query, history->since, history->until);
    const struct gap_list unscanned = gaps_list_unscanned(query, question.range);
    history->gaps = gaps.gaps;
    history->n_gaps = gaps.count;
    history->unscanned = unscanned.gaps;
    history->n_unscanned = unscanned.count;
    history->step = question_choose_step(&question, history);
    question.step = history->step * NS_PER_S;

    if (question.range.since > question.range.until)
        return;
    if (!request->samples_only || request_names_runs(request))
        question.runs = run_list_find(query, request, question.range);
    if (!request->samples_only) {
        question_list_runs(&question, history);
        history->unheld_peak = bytes_new(&query->arena, question_find_unheld_peak(&question));
    }
    question_list_samples(&question);
    free(question.runs.items);
}
