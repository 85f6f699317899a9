#include "daemon/history/read/sweep.h"

#include "daemon/history/db/moment.h"
#include "daemon/history/db/schema.h"

#include <stdlib.h>

enum {
    RUN_GPUS_MAX = 64,
    CURVES_INITIAL = 16,
};

enum curve_phase {
    CURVE_PEAK,   /* the next change is to a second's peak */
    CURVE_SETTLE, /* to its last value */
    CURVE_END,    /* to zero, for good */
};

/* One source, on all the GPUs that count. */
struct curve {
    int64_t since, until;
    bool ends; /* at `until` */
    uint64_t level;

    enum curve_phase phase;
    int64_t next_time;
    uint64_t next_level;
    struct track_point point; /* the sum of the parts, in the second at hand */

    size_t part_count;
    struct part {
        uint64_t used;
        struct track track;
    } parts[];
};

/* Moves `point` to the next second in which any part has a sample. */
static bool curve_read(struct curve *curve)
{
    struct track_point sum = {.second = MOMENT_NEVER};

    for (size_t i = 0; i < curve->part_count; i++) {
        const struct track_point *point = track_peek(&curve->parts[i].track);
        if (point)
            sum.second = moment_min(sum.second, point->second);
    }
    if (sum.second == MOMENT_NEVER)
        return false;

    for (size_t i = 0; i < curve->part_count; i++) {
        struct part *part = &curve->parts[i];
        const struct track_point *point = track_peek(&part->track);

        if (point && point->second == sum.second) {
            part->used = point->used;
            sum.peak = max_u64(sum.peak, curve->part_count > 1 ? point->total_peak : point->peak);
            track_skip(&part->track);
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
    curve->next_time = moment_clamp(time, curve->since, curve->until);
    return curve->phase != CURVE_END || curve->ends;
}

static size_t sweep_list_gpus(const struct sweep *sweep, int64_t run, int64_t gpus[RUN_GPUS_MAX])
{
    size_t count = 0;

    if (run == SCHEMA_NO_RUN || sweep->gpu != HISTORY_ALL) {
        gpus[count++] = sweep->gpu;
        return count;
    }
    sqlite3_stmt *row = track_list_gpus(sweep->db, run);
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
        .since = moment_max(source->started, sweep->since),
        .until = moment_min(source->ended, sweep->until),
        .ends = source->ended < sweep->until,
        .phase = CURVE_SETTLE,
        .part_count = count,
    };
    curve->until = moment_max(curve->until, curve->since);
    for (size_t i = 0; i < count; i++) {
        curve->parts[i].used = 0;
        track_open(&curve->parts[i].track, sweep->db,
                   (struct track_key){source->run, gpus[i], HISTORY_ALL}, sweep->span, curve->since,
                   curve->until);
    }
    return curve;
}

/* Puts a curve where it belongs in the heap, given that slot `at` is vacant. */
static void sweep_place(struct sweep *sweep, size_t at, struct curve *curve)
{
    struct curve **heap = sweep->curves;

    for (; at > 0 && heap[(at - 1) / 2]->next_time > curve->next_time; at = (at - 1) / 2)
        heap[at] = heap[(at - 1) / 2];
    for (size_t child = 2 * at + 1; child < sweep->curve_count; at = child, child = 2 * at + 1) {
        if (child + 1 < sweep->curve_count && heap[child + 1]->next_time < heap[child]->next_time)
            child++;
        if (heap[child]->next_time >= curve->next_time)
            break;
        heap[at] = heap[child];
    }
    heap[at] = curve;
}

static bool sweep_make_room(struct sweep *sweep)
{
    if (sweep->curve_count < sweep->curve_room)
        return true;

    const size_t room = sweep->curve_room ? 2 * sweep->curve_room : CURVES_INITIAL;
    struct curve **curves = reallocarray(sweep->curves, room, sizeof(*curves));
    if (!curves)
        return false;
    sweep->curves = curves;
    sweep->curve_room = room;
    return true;
}

/* Takes in the sources that start before the next change of those already in. */
static void sweep_admit(struct sweep *sweep)
{
    for (; sweep->source_count > 0 && !sweep->db->error; sweep->sources++, sweep->source_count--) {
        const struct sweep_source *source = sweep->sources;

        if (source->started > (sweep->curve_count ? sweep->curves[0]->next_time : sweep->until))
            return;
        if (source->ended < sweep->since)
            continue;

        struct curve *curve = sweep_make_room(sweep) ? curve_new(sweep, source) : NULL;
        if (!curve)
            db_fail(sweep->db, SQLITE_NOMEM, "out of memory");
        else if (curve_plan(curve))
            sweep_place(sweep, sweep->curve_count++, curve);
        else
            free(curve);
    }
}

bool sweep_step(struct sweep *sweep)
{
    sweep_admit(sweep);
    if (sweep->curve_count == 0 || sweep->db->error)
        return false;

    struct curve *curve = sweep->curves[0];
    sweep->time = curve->next_time;
    sweep->level += curve->next_level - curve->level;
    curve->level = curve->next_level;

    if (curve_plan(curve)) {
        sweep_place(sweep, 0, curve);
    } else {
        if (--sweep->curve_count > 0)
            sweep_place(sweep, 0, sweep->curves[sweep->curve_count]);
        free(curve);
    }
    return true;
}

void sweep_clear(struct sweep *sweep)
{
    for (size_t i = 0; i < sweep->curve_count; i++)
        free(sweep->curves[i]);
    free(sweep->curves);
}
