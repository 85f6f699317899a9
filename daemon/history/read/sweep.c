#include "daemon/history/read/sweep.h"

#include "daemon/history/db/schema.h"
#include "daemon/history/db/timestamp.h"

#include <stdlib.h>

enum {
    RUN_GPUS_MAX = 64,
};

/* One source, on all the GPUs that count. */
struct curve {
    struct heap_node node; /* its key is the time of the next change */
    int64_t since, until;
    bool ends; /* at `until` */

    /* What it adds to the sweep's sums now. */
    uint64_t level, spike, low;
    int64_t second;

    struct change_ahead {
        int64_t second; /* TIME_NEVER: the change is its end */
        uint64_t level, spike, low;
        double excess;
    } next;

    size_t part_count;
    struct part {
        uint64_t used, pss, low, spilled;
        struct sample_reader reader;
    } parts[];
};

/* The sum of the parts' last values. */
static struct series_point curve_sum(const struct curve *curve)
{
    struct series_point sum = {0};

    for (size_t i = 0; i < curve->part_count; i++) {
        sum.used += curve->parts[i].used;
        sum.pss += curve->parts[i].pss;
        sum.low += curve->parts[i].low;
        sum.spilled += curve->parts[i].spilled;
    }
    return sum;
}

/* Finds the next second in which any part has a sample. */
static struct change_ahead curve_read(struct curve *curve, Wire__SampleFigure figure)
{
    const struct series_point before = curve_sum(curve);
    struct change_ahead next = {.second = TIME_NEVER};
    uint64_t peak = 0;

    for (size_t i = 0; i < curve->part_count; i++) {
        const struct series_point *point = sample_reader_peek(&curve->parts[i].reader);
        if (point)
            next.second = min_i64(next.second, point->second);
    }
    if (next.second == TIME_NEVER)
        return next;

    for (size_t i = 0; i < curve->part_count; i++) {
        struct part *part = &curve->parts[i];
        const struct series_point *point = sample_reader_peek(&part->reader);

        if (point && point->second == next.second) {
            part->used = point->used;
            part->pss = point->pss;
            part->low = point->low;
            part->spilled = point->spilled;
            peak = max_u64(peak, curve->part_count > 1 ? point->total_peak : point->peak);
            next.excess += (double)point->excess;
            sample_reader_skip(&part->reader);
        }
    }

    const struct series_point after = curve_sum(curve);
    const uint64_t passing = excess_u64(peak, max_u64(before.used, after.used));
    if (figure == WIRE__SAMPLE_FIGURE__SAMPLE_FIGURE_SPILLED) {
        next.level = after.spilled;
    } else if (figure == WIRE__SAMPLE_FIGURE__SAMPLE_FIGURE_PSS) {
        /* Only rss has a recorded peak. What came and went is taken to have been private. */
        next.level = after.pss;
        next.spike = passing ? passing + excess_u64(before.pss, after.pss) : 0;
        next.low = after.low;
    } else {
        next.level = after.used;
        next.spike = excess_u64(peak, after.used);
    }
    return next;
}

static size_t sweep_list_gpus(const struct sweep *sweep, int64_t run, int64_t gpus[RUN_GPUS_MAX])
{
    size_t count = 0;

    if (run == SCHEMA_NO_RUN || sweep->gpu != HISTORY_ALL) {
        gpus[count++] = sweep->gpu;
        return count;
    }
    sqlite3_stmt *row = sample_list_gpus(sweep->db, run);
    while (count < RUN_GPUS_MAX && db_step(sweep->db, row))
        gpus[count++] = db_i64(row, 0);
    return count;
}

static struct curve *curve_new(const struct sweep *sweep, const struct sweep_source *source)
{
    int64_t gpus[RUN_GPUS_MAX];
    const size_t count = sweep_list_gpus(sweep, source->run, gpus);
    const bool is_older = source->started < sweep->since;

    struct curve *curve = malloc(sizeof(*curve) + count * sizeof(curve->parts[0]));
    if (!curve)
        return NULL;
    *curve = (struct curve){
        .node.tie = SIZE_MAX - sweep->source_count,
        .since = max_i64(source->started, sweep->since),
        .until = min_i64(source->ended, sweep->until),
        .ends = source->ended < sweep->until,
        .part_count = count,
    };
    curve->until = max_i64(curve->until, curve->since);
    for (size_t i = 0; i < count; i++) {
        struct part *part = &curve->parts[i];
        part->used = part->pss = part->low = part->spilled = 0;
        sample_reader_open(&part->reader, sweep->db,
                           (struct series_key){source->run, gpus[i], HISTORY_ALL},
                           is_older ? sweep->span : NULL, curve->since, curve->until);
        if (sweep->figure == WIRE__SAMPLE_FIGURE__SAMPLE_FIGURE_PSS)
            sample_reader_use_summaries(&part->reader);
    }
    return curve;
}

/* Queues the curve's next change, or frees it if it has none. */
static void sweep_plan(struct sweep *sweep, struct curve *curve)
{
    curve->next = curve_read(curve, sweep->figure);
    if (curve->next.second == TIME_NEVER && !curve->ends) {
        free(curve);
        return;
    }
    curve->node.key =
        (uint64_t)(curve->next.second == TIME_NEVER
                       ? curve->until
                       : clamp_i64(curve->next.second * NS_PER_S, curve->since, curve->until));
    heap_push(&sweep->curves, &curve->node);
}

/* Takes in the sources that start before the next change of those already in. */
static void sweep_admit(struct sweep *sweep)
{
    for (; sweep->source_count > 0 && !sweep->db->error; sweep->sources++, sweep->source_count--) {
        const struct sweep_source *source = sweep->sources;

        if (source->started > (sweep->curves ? (int64_t)sweep->curves->key : sweep->until))
            return;
        if (source->ended < sweep->since)
            continue;

        struct curve *curve = curve_new(sweep, source);
        if (curve)
            sweep_plan(sweep, curve);
        else
            db_fail(sweep->db, SQLITE_NOMEM, "out of memory");
    }
}

bool sweep_step(struct sweep *sweep)
{
    sweep_admit(sweep);
    if (!sweep->curves || sweep->db->error)
        return false;

    struct curve *curve = container_of(heap_pop(&sweep->curves), struct curve, node);
    const int64_t second = time_second((int64_t)curve->node.key);

    if (second != time_second(sweep->time))
        sweep->spikes = 0;
    sweep->time = (int64_t)curve->node.key;
    sweep->level += curve->next.level - curve->level;
    sweep->spikes += curve->next.spike - (curve->second == second ? curve->spike : 0);
    sweep->low += curve->next.low - curve->low;
    curve->low = curve->next.low;
    sweep->excess += curve->next.excess;
    curve->level = curve->next.level;
    curve->spike = curve->next.spike;
    curve->second = second;
    if (curve->next.second == TIME_NEVER)
        free(curve);
    else
        sweep_plan(sweep, curve);
    return true;
}

void sweep_clear(struct sweep *sweep)
{
    while (sweep->curves)
        free(container_of(heap_pop(&sweep->curves), struct curve, node));
}
