/*
 * Use over time, of each run or of each group of runs. Each recorded second counts with the pss
 * that it ended on.
 */
#include "common/array.h"
#include "daemon/base/growth.h"
#include "daemon/history/db/timestamp.h"
#include "daemon/history/read/query.h"
#include "daemon/history/read/sweep.h"

#include <stdlib.h>
#include <string.h>

enum {
    /* A climb must last this long, or this part of the recorded time: loading is no leak. */
    CLIMB_SECONDS_MIN = 600,
    CLIMB_DIVISOR = 8,
    CACHE_KIB = 16 * 1024, /* for the index of series, which is read at random */
};

/*
 * The runs of a row follow each other, in the order in which they started. The + keeps SQLite from
 * using the index, with which it would read the table in a random order.
 */
#define RUNS_BY(group, key)                                                                        \
    "SELECT " group " AS grouping, id, started AS since, ended AS until, incomplete, source = "    \
    "'kernel' OR other_peak > 0,"                                                                  \
    "  " key " FROM all_runs WHERE +" QUERY_RUNS_IN_RANGE " ORDER BY 1, 3"

static const char *const run_lists[] = {
    [WIRE__GROUPING__GROUPING_NONE] = RUNS_BY("id", "pid, uid, name AS key, started, ended"),
    [WIRE__GROUPING__GROUPING_USER] = RUNS_BY("uid", "uid"),
    [WIRE__GROUPING__GROUPING_UNIT] = RUNS_BY("unit", "unit AS key"),
    [WIRE__GROUPING__GROUPING_NAME] = RUNS_BY("name", "name AS key"),
    [WIRE__GROUPING__GROUPING_CONTAINER] = RUNS_BY("container", "container AS key"),
    [WIRE__GROUPING__GROUPING_POD] = RUNS_BY("pod", "pod AS key"),
    [WIRE__GROUPING__GROUPING_JOB] = RUNS_BY("job", "job AS key"),
};

struct question {
    struct history_query *query;
    struct query_range range;
    int64_t gpu; /* or HISTORY_ALL */
    uint64_t climb_seconds_min;
    Wire__UsageRows *reply;
    struct sweep_source *sources; /* of the row at hand */
    size_t source_count, source_capacity;
};

/* One row in the making. */
struct sum {
    double byte_seconds;
    uint64_t seconds, peak;
    int64_t clock; /* seconds that leave out the time between spans */
    struct growth growth;
};

/* The seconds of a part of a span at whose end any of the runs lived. */
static uint64_t sweep_count_seconds(const struct sweep *sweep)
{
    int64_t reached = time_second(sweep->since);
    uint64_t seconds = 0;

    for (size_t i = 0; i < sweep->source_count && sweep->sources[i].started <= sweep->until; i++) {
        const int64_t since = max_i64(time_second(sweep->sources[i].started), reached);
        reached = max_i64(time_second(min_i64(sweep->sources[i].ended, sweep->until)), since);
        seconds += (uint64_t)(reached - since);
    }
    return seconds;
}

/* The sums of a sweep stay as they are from its time until another. */
static void sum_hold(struct sum *sum, const struct sweep *sweep, int64_t until)
{
    const int64_t seconds = time_second(until) - time_second(sweep->time);

    sum->peak = max_u64(sum->peak, sweep->level + sweep->spikes);
    if (seconds <= 0)
        return;
    sum->byte_seconds += (double)sweep->level * (double)seconds;
    /* Memory also seems to be 0 after a gap, until its first sample. */
    if (sweep->low)
        growth_set(&sum->growth, sum->clock, sweep->low);
    sum->clock += seconds;
}

static void sum_add_span(struct sum *sum, struct sweep *sweep)
{
    struct sweep before = {.time = sweep->since};

    sum->seconds += sweep_count_seconds(sweep);
    /* Between two samples of one time, memory that changed hands would count twice. */
    for (; sweep_step(sweep); before = *sweep)
        if (sweep->time != before.time || sweep->spikes < before.spikes)
            sum_hold(sum, &before, sweep->time);
    sum_hold(sum, &before, sweep->until);
    sum->byte_seconds += sweep->excess;
}

/* From the first start of the runs at hand to their last end. */
static struct query_range question_lifetime(const struct question *question)
{
    struct query_range life = {question->sources[0].started, 0};

    for (size_t i = 0; i < question->source_count; i++)
        life.until = max_i64(life.until, question->sources[i].ended);
    return life;
}

static void question_sum_row(const struct question *question, Wire__UsageRow *row)
{
    const struct span_list *span_list = &question->query->span_list;
    const struct query_range life = question_lifetime(question);
    const struct query_range range = {max_i64(life.since, question->range.since),
                                      min_i64(life.until, question->range.until)};
    struct sum sum = {0};

    for (const struct stored_span *span = span_list_find(span_list, range.since);
         span <= span_list_last(span_list) && span->since <= range.until; span++) {
        const struct query_range part = query_clip(range, span);
        struct sweep sweep = {
            .db = question->query->db,
            .span = span,
            .since = part.since,
            .until = part.until,
            .gpu = question->gpu,
            .figure = WIRE__SAMPLE_FIGURE__SAMPLE_FIGURE_PSS,
            .sources = question->sources,
            .source_count = question->source_count,
        };
        if (part.since <= part.until)
            sum_add_span(&sum, &sweep);
        sweep_clear(&sweep);
    }

    /* Where the range cuts through a merged sample, all or none of its excess is counted. */
    const double most = (double)sum.peak * (double)sum.seconds;
    const double exact = sum.byte_seconds < 0      ? 0
                         : sum.byte_seconds < most ? sum.byte_seconds
                                                   : most;
    const struct climb climb = growth_climb(&sum.growth, sum.clock, question->climb_seconds_min);

    row->runs = question->source_count;
    row->byte_seconds = exact < (double)INT64_MAX ? (uint64_t)exact : INT64_MAX;
    row->seconds = sum.seconds;
    row->mean = sum.seconds ? row->byte_seconds / sum.seconds : 0;
    row->peak = sum.peak;
    row->growth = climb.bytes;
    row->growth_seconds = climb.seconds;
}

static void question_list_rows(struct question *question, Wire__Grouping by)
{
    struct history_query *query = question->query;
    Wire__UsageRows *reply = question->reply;
    sqlite3_stmt *run = db_query(query->db, run_lists[by],
                                 DB_ARGS(question->range.since, question->range.until, query->uid));
    const struct row_reader reader = row_reader_of(query, run, &wire__usage_row__descriptor);

    for (bool more = db_step(query->db, run); more;) {
        Wire__UsageRow *row =
            row_reader_fill(&reader, ARENA_APPEND(&query->arena, reply->rows, reply->n_rows,
                                                  &wire__usage_row__descriptor));
        const char *group = arena_string(&query->arena, db_text(run, 0));

        question->source_count = 0;
        do {
            if (!row || !array_reserve(question->sources, question->source_capacity,
                                       question->source_count + 1)) {
                query->arena.failed = true;
                return;
            }
            question->sources[question->source_count++] =
                (struct sweep_source){db_i64(run, 1), db_i64(run, 2), db_i64(run, 3)};
            row->incomplete |= db_i64(run, 4) != 0;
            row->sampled |= db_i64(run, 5) != 0;
            more = db_step(query->db, run);
        } while (more && strcmp(db_text(run, 0), group) == 0);
        question_sum_row(question, row);
    }
}

static uint64_t row_rank(const Wire__UsageRow *row, Wire__UsageOrder order)
{
    switch (order) {
    case WIRE__USAGE_ORDER__USAGE_ORDER_MEAN:
        return row->mean;
    case WIRE__USAGE_ORDER__USAGE_ORDER_PEAK:
        return row->peak;
    case WIRE__USAGE_ORDER__USAGE_ORDER_GROWTH:
        return row->growth;
    default:
        return row->byte_seconds;
    }
}

static int row_compare(const void *left, const void *right, void *order)
{
    const Wire__UsageRow *a = *(Wire__UsageRow *const *)left;
    const Wire__UsageRow *b = *(Wire__UsageRow *const *)right;
    const Wire__UsageOrder by = *(const Wire__UsageOrder *)order;

    return compare_u64(row_rank(b, by), row_rank(a, by))
               ?: compare_u64(b->byte_seconds, a->byte_seconds) ?: compare_u64(b->peak, a->peak);
}

static void question_state_times(struct question *question, const Wire__UsageRequest *request)
{
    struct history_query *query = question->query;
    Wire__UsageRows *reply = question->reply;
    const int64_t now = span_list_to_wall(&query->span_list, query->now);

    reply->until = request->until ? clamp_i64(request->until, 0, now) : now;
    reply->since = clamp_i64(request->since, 0, reply->until);
    for (size_t i = 0; i < query->span_list.count; i++) {
        const struct query_range part = query_clip(question->range, &query->span_list.spans[i]);
        reply->recorded += (uint64_t)max_i64(part.until - part.since, 0);
    }

    const struct gap_list gaps = gaps_list_unrecorded(query, reply->since, reply->until);
    const struct gap_list unscanned = gaps_list_unscanned(query, question->range);
    reply->gaps = gaps.gaps;
    reply->n_gaps = gaps.count;
    reply->unscanned = unscanned.gaps;
    reply->n_unscanned = unscanned.count;
}

void usage_answer(struct history_query *query, const Wire__UsageRequest *request)
{
    Wire__UsageRows *reply = arena_message(&query->arena, &wire__usage_rows__descriptor);
    Wire__UsageOrder order = request->order;
    struct question question = {
        .query = query,
        .range = query_range(query, request->since, request->until),
        /* If there is only one, that saves asking which each run has used. */
        .gpu = db_value(query->db, "SELECT iif(count(*) = 1, min(id), NULL) FROM all_gpus",
                        DB_NO_ARGS, HISTORY_ALL),
        .reply = reply,
    };

    if (request->one_gpu)
        question.gpu = request->gpu;
    if ((size_t)request->by >= ARRAY_SIZE(run_lists)) {
        query_refuse(query, WIRE__STATUS__STATUS_UNSUPPORTED, "history cannot group runs that way");
        return;
    }
    if (!(query->reply.usage = reply))
        return;
    reply->coverage = query_coverage(query, question.range);
    question_state_times(&question, request);
    question.climb_seconds_min =
        min_u64(CLIMB_SECONDS_MIN, reply->recorded / NS_PER_S / CLIMB_DIVISOR);

    db_set_cache_size(query->db, CACHE_KIB);
    if (question.range.since <= question.range.until)
        question_list_rows(&question, request->by);
    db_set_cache_size(query->db, DB_CACHE_KIB);
    free(question.sources);

    if (reply->n_rows)
        qsort_r(reply->rows, reply->n_rows, sizeof(Wire__UsageRow *), row_compare, &order);
    reply->omitted = excess_u64(reply->n_rows, QUERY_ROWS_MAX);
    reply->n_rows -= reply->omitted;
}
