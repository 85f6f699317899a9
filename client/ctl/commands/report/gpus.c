#include "client/ctl/commands/report/gpus.h"

#include "client/ctl/input/process.h"
#include "client/ctl/views/gpu_memory.h"
#include "client/ctl/views/samples.h"

enum {
    /* With these limits a page stays well under 2 MiB, however many GPUs there are. */
    STEPS_OF_ALL_GPUS = 1440,
    LAYERS_BY_HOURS = 5,
    LAYERS_MAX = 7, /* the rest are chosen by their peaks, so that a spike has an owner too */
};

/* The holders that get a layer of their own in a GPU's chart. */
struct layers {
    const Wire__UsageRow *rows[LAYERS_MAX];
    size_t count;
};

static bool layers_have(const struct layers *layers, const Wire__UsageRow *row)
{
    for (size_t i = 0; i < layers->count; i++)
        if (layers->rows[i] == row)
            return true;
    return false;
}

/* The rows are in the order of their hours. */
static struct layers layers_choose(const Wire__UsageRows *usage, const struct value *processes)
{
    struct layers layers = {.count = 0};

    while (layers.count < LAYERS_MAX) {
        const Wire__UsageRow *best = NULL;
        for (size_t i = 0; i < usage->n_rows; i++) {
            const Wire__UsageRow *row = usage->rows[i];
            if (row->peak && *row->key && !layers_have(&layers, row) &&
                process_matches(processes, row->pid, row->key, "") &&
                (!best || (layers.count >= LAYERS_BY_HOURS && row->peak > best->peak)))
                best = row;
        }
        if (!best)
            break;
        layers.rows[layers.count++] = best;
    }
    return layers;
}

static int put_samples(struct emitter *out, const char *key, struct connection *connection,
                       Wire__HistoryRequest request)
{
    SCOPED_REPLY(reply);
    const int error = connection_ask(connection, &request.base, &reply);

    if (!error)
        samples_put(out, key, reply->history);
    return error;
}

/* A layer is all the runs of one name, or one run if processes were asked for. */
static int put_layers(struct emitter *out, const struct report_question *question,
                      Wire__HistoryRequest samples)
{
    Wire__UsageRequest request = WIRE__USAGE_REQUEST__INIT;
    SCOPED_REPLY(reply);

    request.since = samples.since;
    request.until = samples.until;
    request.by =
        question->processes->given ? WIRE__GROUPING__GROUPING_NONE : WIRE__GROUPING__GROUPING_NAME;
    request.one_gpu = true;
    request.gpu = samples.gpu;
    int error = connection_ask(question->connection, &request.base, &reply);
    if (error)
        return error;

    const struct layers layers = layers_choose(reply->usage, question->processes);
    samples.figure = WIRE__SAMPLE_FIGURE__SAMPLE_FIGURE_PSS;
    emitter_open(out, "layers", '[');
    for (size_t i = 0; i < layers.count && !error; i++) {
        const Wire__UsageRow *row = layers.rows[i];
        samples.name = row->key;
        samples.pid = row->pid;
        emitter_open(out, NULL, '{');
        emitter_text(out, "name", row->key);
        emitter_number(out, "pid", row->pid, row->pid);
        emitter_boolean(out, "sampled", row->sampled, true);
        error = put_samples(out, "samples", question->connection, samples);
        emitter_close(out, '}');
    }
    emitter_close(out, ']');
    return error;
}

static int put_gpu(struct emitter *out, const struct report_question *question,
                   const Wire__Gpu *gpu, Wire__HistoryRequest samples)
{
    const uint64_t size = gpu_memory_main(gpu).size;

    emitter_number(out, "id", gpu->id, true);
    emitter_text(out, "name", gpu_memory_name(gpu));
    emitter_text(out, "driver", gpu->driver);
    emitter_text(out, "pci", gpu->pci);
    emitter_boolean(out, "unified", gpu->unified, true);
    emitter_boolean(out, "unplaced", gpu->unplaced, true);
    emitter_number(out, "size", size, size);

    samples.one_gpu = true;
    samples.gpu = gpu->id;
    Wire__HistoryRequest spills = samples;
    spills.figure = WIRE__SAMPLE_FIGURE__SAMPLE_FIGURE_SPILLED;
    return put_samples(out, "samples", question->connection, samples)
               ?: put_samples(out, "spilled", question->connection, spills)
                  ?: put_layers(out, question, samples);
}

int gpus_put(struct emitter *out, const struct report_question *question)
{
    Wire__SnapshotRequest past = WIRE__SNAPSHOT_REQUEST__INIT;
    Wire__HistoryRequest samples = WIRE__HISTORY_REQUEST__INIT;
    SCOPED_REPLY(gpus);
    SCOPED_REPLY(whole);

    /* Unlike the live snapshot, one from history has the GPUs that nothing uses now. */
    past.at = (int64_t)clock_ns(CLOCK_REALTIME);
    samples.since = question->since;
    samples.until = question->until;
    samples.samples_only = true;
    int error = connection_ask(question->connection, &past.base, &gpus)
                    ?: connection_ask(question->connection, &samples.base, &whole);
    if (error || !gpus || !whole)
        return error;

    const Wire__Snapshot *snapshot = gpus->snapshot;
    const Wire__History *history = whole->history;
    const uint64_t seconds = (uint64_t)(history->until - history->since) / NS_PER_S;
    samples.step = (uint32_t)(seconds * max_u64(snapshot->n_gpus, 1) / STEPS_OF_ALL_GPUS + 1);
    emitter_time(out, "since", history->since);
    emitter_time(out, "until", history->until);
    emitter_number(out, "step", samples.step, true);
    samples_put_gaps(out, history);

    emitter_open(out, "gpus", '[');
    for (size_t i = 0; i < snapshot->n_gpus && !error; i++) {
        emitter_open(out, NULL, '{');
        error = put_gpu(out, question, snapshot->gpus[i], samples);
        emitter_close(out, '}');
    }
    emitter_close(out, ']');
    return error;
}
