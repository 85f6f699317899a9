#include "client/ctl/commands/trace/replay.h"

/*
 * A sample knows its interval's highest and last values, but not when they came. The highest goes
 * at the start and the last half a second later, the finest interval being a second. Both keep
 * within the run's own life, so that a run of 20 ms is 20 ms wide.
 */
static void replay_add_sample(struct replay *replay, const Wire__Run *run,
                              const Wire__Sample *sample)
{
    struct perfetto_counter *counter = &replay->counter;
    int64_t start = sample->time;
    int64_t end = sample->time + NS_PER_S;

    if (run && run->started > start) {
        start = run->started;
        end = start - start % NS_PER_S + NS_PER_S;
    }
    if (end > replay->period.until && replay->period.until > start)
        end = replay->period.until;
    int64_t settled = start + (end - start) / 2;
    if (run && run->ended && run->ended <= end) {
        start = start < run->ended ? start : run->ended;
        settled = sample->used ? start + (run->ended - start) / 2 : run->ended;
    }

    if (sample->peak > sample->used) {
        perfetto_update_counter(replay->out, counter, start, sample->peak);
        start = settled;
    }
    perfetto_update_counter(replay->out, counter, start, sample->used);
    perfetto_update_spilled(replay->out, counter, start, sample->spilled);
}

void replay_finish(struct replay *replay)
{
    struct perfetto_counter *counter = &replay->counter;

    if (counter->time < replay->period.until)
        perfetto_finish_counter(replay->out, counter, replay->period.until);
}

void replay_add(struct replay *replay, const Wire__Series *series)
{
    const Wire__Run *run = series->run;
    const uint32_t pid = run ? run->pid : 0;
    const int64_t started = run ? run->started : 0;

    /* A process outside the daemon's pid namespace has pid 0, which would pass for the GPU. */
    if (!series->n_samples || (run && !pid))
        return;
    if (!replay->series_count || replay->counter.gpu != series->gpu || replay->counter.pid != pid ||
        replay->run_started != started) {
        replay_finish(replay);
        replay->counter = (struct perfetto_counter){.gpu = series->gpu, .pid = pid};
        replay->run_started = started;
        replay->series_count++;
        const int64_t first = series->samples[0]->time;
        if (run)
            perfetto_name_process(
                replay->out, first > started ? first : started,
                (struct perfetto_process){pid, run->uid, run->name, run->source,
                                          run->other_peak && run->other_peak->value});
    }
    for (size_t i = 0; i < series->n_samples; i++)
        replay_add_sample(replay, run, series->samples[i]);
}

int64_t replay_write(FILE *out, struct connection *connection, struct period period)
{
    Wire__SeriesRequest body = WIRE__SERIES_REQUEST__INIT;
    body.since = period.since;
    body.until = period.until;

    const int64_t now = (int64_t)clock_ns(CLOCK_REALTIME);
    struct replay replay = {.out = out, .period = period};
    if (!period.until || period.until > now)
        replay.period.until = now;

    Wire__Reply *page = NULL;
    do {
        Wire__Reply *previous = page; /* holds the cursor */
        const int error = connection_ask(connection, &body.base, &page);
        connection_reply_free(previous);
        if (error)
            return error;

        /* Not sooner, so that a pipe gets nothing when there is no daemon. */
        if (!previous) {
            perfetto_begin(out, replay.period.until);
            period_explain_coverage(stderr, page->series->coverage, "runs");
        }
        for (size_t i = 0; i < page->series->n_series; i++)
            replay_add(&replay, page->series->series[i]);
        body.cursor = page->series->cursor;
    } while (body.cursor.len && !ferror(out));

    connection_reply_free(page);
    replay_finish(&replay);
    return (int64_t)replay.series_count;
}
