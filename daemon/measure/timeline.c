#include "daemon/measure/timeline.h"

#include "common/util.h"

static uint64_t timeline_period(const struct timeline *timeline)
{
    return (uint64_t)NS_PER_MS << timeline->merges;
}

static struct level level_higher(struct level a, struct level b)
{
    return (struct level){max_u64(a.used, b.used), max_u64(a.bound, b.bound)};
}

static void timeline_fill(struct timeline *timeline, size_t count)
{
    while (timeline->count < count)
        timeline->points[timeline->count++] = timeline->now;
}

/* The point that covers an offset. New points start at the present level. */
static struct level *timeline_reach(struct timeline *timeline, uint64_t offset)
{
    struct level *points = timeline->points;

    while (offset / timeline_period(timeline) >= TIMELINE_POINTS) {
        timeline_fill(timeline, TIMELINE_POINTS);
        for (size_t i = 0; i < TIMELINE_POINTS / 2; i++)
            points[i] = level_higher(points[2 * i], points[2 * i + 1]);
        timeline->count = TIMELINE_POINTS / 2;
        timeline->merges++;
    }
    const size_t index = (size_t)(offset / timeline_period(timeline));
    timeline_fill(timeline, index + 1);
    return &points[index];
}

static void timeline_note(struct timeline *timeline, uint64_t offset, struct level level)
{
    struct level *point = timeline_reach(timeline, offset);

    *point = level_higher(*point, level);
    timeline->latest = max_u64(timeline->latest, offset);
    if (level.used > timeline->peak) {
        timeline->peak = level.used;
        timeline->peak_offset = offset;
    }
}

void timeline_set(struct timeline *timeline, uint64_t offset, struct level level)
{
    if (level.used == timeline->now.used && level.bound == timeline->now.bound)
        return;
    timeline_note(timeline, max_u64(offset, timeline->latest), level);
    timeline->now = level;
}

void timeline_raise(struct timeline *timeline, uint64_t offset, uint64_t used)
{
    timeline_note(timeline, offset, (struct level){.used = used});
}

size_t timeline_report(struct timeline *timeline, uint64_t end, uint64_t bound_max,
                       Wire__TimelinePoint ***out, struct arena *arena)
{
    timeline_reach(timeline, end);
    Wire__TimelinePoint **points = *out =
        arena_messages(arena, &wire__timeline_point__descriptor, timeline->count + 1);
    size_t count = 0;

    for (size_t i = 0; points && i <= timeline->count; i++) {
        const bool is_last = i == timeline->count;
        const struct level level = is_last ? timeline->now : timeline->points[i];
        Wire__TimelinePoint *point = points[count];

        point->offset = is_last ? end : i * timeline_period(timeline);
        point->used = level.used;
        point->bound = min_u64(level.bound, bound_max);
        count += !count || is_last || point->used != points[count - 1]->used ||
                 point->bound != points[count - 1]->bound;
    }
    return count;
}
