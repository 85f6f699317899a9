#include "client/ctl/views/samples.h"

static void put_sample(struct emitter *out, const Wire__Sample *sample)
{
    emitter_time(out, "time", sample->time);
    emitter_number(out, "used", sample->used, true);
    emitter_number(out, "peak", sample->peak, true);
}

static void put_period(struct emitter *out, const Wire__Gap *gap)
{
    emitter_time(out, "since", gap->since);
    emitter_time(out, "until", gap->until);
}

static void put_gap(struct emitter *out, const Wire__Gap *gap)
{
    put_period(out, gap);
    emitter_boolean(out, "suspended", gap->suspended, true);
}

void samples_put(struct emitter *out, const char *key, const Wire__History *history)
{
    EMITTER_OBJECTS(out, key, history->samples, history->n_samples, put_sample);
}

void samples_put_gaps(struct emitter *out, const Wire__History *history)
{
    EMITTER_OBJECTS(out, "gaps", history->gaps, history->n_gaps, put_gap);
    EMITTER_OBJECTS(out, "unscanned", history->unscanned, history->n_unscanned, put_period);
}
