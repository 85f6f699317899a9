#include "daemon/alerts/trends.h"

#include "proto/arena.h"
#include "proto/frame.h"

#include <stdlib.h>

#define ALERT_BYTES_MIN (UINT64_C(128) << 20)
#define FETCHED_PAST (86400 * NS_PER_S)

enum {
    SHOWN_SECONDS_MIN = 8,
    ALERT_SECONDS_MIN = 3 * 3600,
    ALERT_CHECK_SECONDS = 60,
};

struct program_trend {
    struct map_entry entry;
    struct list link; /* on `unfetched` */
    struct growth growth;
    int64_t next_check; /* a second */
    bool has_alerted;   /* in the present climb */
};

void trends_init(struct trends *trends, const struct intake *intake, struct history *history)
{
    *trends =
        (struct trends){.intake = intake, .history = history, .opened = clock_ns(CLOCK_MONOTONIC)};
    map_init(&trends->programs);
    list_init(&trends->unfetched);
}

void trends_clear(struct trends *trends)
{
    map_clear(&trends->programs);
    list_init(&trends->unfetched);
    trends->fetched = NULL;
}

/* History's samples reach up to now, so they replace what the trend has been told. */
static void trend_replay(struct program_trend *trend, const Wire__History *past,
                         int64_t wall_offset)
{
    const struct growth live = trend->growth;

    trend->growth = (struct growth){0};
    for (size_t i = 0; i < past->n_samples; i++)
        if (past->samples[i]->used)
            growth_set(&trend->growth, time_second(past->samples[i]->time - wall_offset),
                       past->samples[i]->used);
    growth_set(&trend->growth, live.began + live.age, live.value);
}

static void trends_fetch_next(struct trends *trends);

static void trends_on_past(void *context, uint8_t *frame, size_t size)
{
    struct trends *trends = context;
    struct arena arena = {0};
    const Wire__Reply *reply =
        frame ? arena_unpack(&arena, &wire__reply__descriptor, frame + FRAME_HEADER_SIZE,
                             size - FRAME_HEADER_SIZE)
              : NULL;

    if (reply && reply->history && trends->fetched)
        trend_replay(trends->fetched, reply->history, trends->intake->wall_offset);
    arena_clear(&arena);
    free(frame);
    trends->is_fetching = false;
    trends_fetch_next(trends);
}

/* One at a time, so that other questions have their turns. */
static void trends_fetch_next(struct trends *trends)
{
    if (trends->is_fetching || list_is_empty(&trends->unfetched))
        return;
    trends->fetched = container_of(list_shift(&trends->unfetched), struct program_trend, link);

    const struct program *program = side_table_owner(trends->fetched);
    Wire__HistoryRequest past = WIRE__HISTORY_REQUEST__INIT;
    past.since = max_i64(intake_wall_time(trends->intake, program->started),
                         intake_wall_time(trends->intake, trends->opened) - FETCHED_PAST);
    past.pid = program->pid;
    past.samples_only = true;
    past.figure = WIRE__SAMPLE_FIGURE__SAMPLE_FIGURE_PSS;

    Wire__Request request = WIRE__REQUEST__INIT;
    request.body_case = WIRE__REQUEST__BODY_HISTORY;
    request.history = &past;
    trends->is_fetching =
        history_ask(trends->history, &request, &(struct history_viewer){.uid = program->uid},
                    trends_on_past, trends) == 0;
}

static struct program_trend *trends_add(struct trends *trends, const struct program *program)
{
    struct program_trend *trend = side_table_obtain(&trends->programs, program, sizeof(*trend));

    if (!trend)
        return NULL;
    list_init(&trend->link);
    if (program->started < trends->opened)
        list_append(&trends->unfetched, &trend->link);
    trends_fetch_next(trends);
    return trend;
}

struct climb trends_update(struct trends *trends, const struct program *program, uint64_t pss,
                           uint64_t now)
{
    const int64_t second = time_second((int64_t)now);
    struct program_trend *trend =
        side_table_find(&trends->programs, program) ?: trends_add(trends, program);
    if (!trend)
        return (struct climb){0};

    growth_set(&trend->growth, second, pss);
    if (second < trend->next_check)
        return (struct climb){0};
    trend->next_check = second + ALERT_CHECK_SECONDS;

    const struct climb climb = growth_climb(&trend->growth, second, ALERT_SECONDS_MIN);
    const bool is_news = climb.bytes >= ALERT_BYTES_MIN && !trend->has_alerted;
    trend->has_alerted = is_news || (trend->has_alerted && climb.bytes);
    return is_news ? climb : (struct climb){0};
}

void trends_forget(struct trends *trends, const struct program *program)
{
    struct program_trend *trend = side_table_find(&trends->programs, program);

    if (!trend)
        return;
    if (trend == trends->fetched)
        trends->fetched = NULL;
    list_remove(&trend->link);
    side_table_remove(&trends->programs, program);
}

struct climb trends_climb(const struct trends *trends, const struct program *program, uint64_t now)
{
    const struct program_trend *trend = side_table_find(&trends->programs, program);

    return trend && process_status(program->process).rss->value
               ? growth_climb(&trend->growth, time_second((int64_t)now), SHOWN_SECONDS_MIN)
               : (struct climb){0};
}
