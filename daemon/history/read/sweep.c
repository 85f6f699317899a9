#include "daemon/history/read/sweep.h"

#include "daemon/history/db/schema.h"
#include "daemon/history/db/timestamp.h"

#include <stdlib.h>

enum {
    RUN_GPUS_MAX = 64,
};

enum curve_phase {
    CURVE_PEAK,   /* the next change is to a second's peak */
    CURVE_SETTLE, /* to its last value */
    CURVE_END,    /* to zero, for good */
};

/* One source, on all the GPUs that count. */
struct curve {
    struct heap_node node; /* its key is the time of the next change */
    int64_t since, until;
    bool ends; /* at `until` */
    uint64_t level;

    enum curve_phase phase;
    uint64_t next_level;
    struct series_point point; /* the sum of the parts, in the second at hand */

    size_t part_count;
    struct part {
        uint64_t used;
        struct sample_reader reader;
    } parts[];
};

/* Moves `point` to the next second in which any part has a sample. */
static bool curve_read(struct curve *curve)
{
    struct series_point sum = {.second = TIME_NEVER};

    for (size_t i = 0; i < curve->part_count; i++) {
        const struct series_point *point = sample_reader_peek(&curve->parts[i].reader);
        if (point)
            sum.second = min_i64(sum.second, point->second);
    }
    if (sum.second == TIME_NEVER)
        return false;

    for (size_t i = 0; i < curve->part_count; i++) {
        struct part *part = &curve->parts[i];
        const struct series_point *point = sample_reader_peek(&part->reader);

        if (point && point->second == sum.second) {
            part->used = point->used;
            sum.peak = max_u64(sum.peak, curve->part_count > 1 ? point->total_peak : point->peak);
            sample_reader_skip(&part->reader);
        }
        sum.used += part->used;
    }
    sum.peak = max_u64(sum.peak, sum.used);
    curve->point = sum;
    return true;
}

/* Finds the curve's next change. False if it has none. */
static bool curve_plan(struct curve *curve)
{
    int64_t time = curve->until;

    if (curve->phase == CURVE_END)
        return false;
    if (curve->phase == CURVE_PEAK) {
        curve->phase = CURVE_SETTLE;
        curve->next_level = curve->point.used;
        time = (curve->point.second + 1) * NS_PER_S - 1;
    } else if (curve_read(curve)) {
        curve->phase = CURVE_PEAK;
        curve->next_level = curve->point.peak;
        time = curve->point.second * NS_PER_S;
    } else {
        curve->phase = CURVE_END;
        curve->next_level = 0;
    }
    curve->node.key = (uint64_t)clamp_i64(time, curve->since, curve->until);
    return curve->phase != CURVE_END || curve->ends;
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

    struct curve *curve = malloc(sizeof(*curve) + count * sizeof(curve->parts[0]));
    if (!curve)
        return NULL;
    *curve = (struct curve){
        .node.tie = SIZE_MAX - sweep->source_count,
        .since = max_i64(source->started, sweep->since),
        .until = min_i64(source->ended, sweep->until),
        .ends = source->ended < sweep->until,
        .phase = CURVE_SETTLE,
        .part_count = count,
    };
    curve->until = max_i64(curve->until, curve->since);
    for (size_t i = 0; i < count; i++) {
        curve->parts[i].used = 0;
        sample_reader_open(&curve->parts[i].reader, sweep->db,
                           (struct series_key){source->run, gpus[i], HISTORY_ALL}, sweep->span,
                           curve->since, curve->until);
    }
    return curve;
}

/* Queues the curve's next change, or frees it if it has none. */
static void sweep_plan(struct sweep *sweep, struct curve *curve)
{
    if (curve_plan(curve))
        heap_push(&sweep->curves, &curve->node);
    else
        free(curve);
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
    sweep->time = (int64_t)curve->node.key;
    sweep->level += curve->next_level - curve->level;
    curve->level = curve->next_level;
    sweep_plan(sweep, curve);
    return true;
}

void sweep_clear(struct sweep *sweep)
{
    while (sweep->curves)
        free(container_of(heap_pop(&sweep->curves), struct curve, node));
}
