#include "daemon/recorder/failure_snapshot.h"

#include <string.h>

/* Memory of unknown place may be of the class that ran out, so it counts. */
static uint64_t snapshot_weigh(const struct failure_snapshot *snapshot,
                               const struct history_run_point *figures)
{
    if (snapshot->order == HOLDERS_BY_PSS)
        return figures->pss;

    const int64_t elsewhere =
        snapshot->order == HOLDERS_BY_HOST ? figures->device_local : figures->host;
    return figures->rss - (uint64_t)moment_max(elsewhere, 0);
}

static bool snapshot_puts_before(const struct failure_snapshot *snapshot,
                                 const struct history_run_point *a,
                                 const struct history_run_point *b)
{
    if ((a->gpu == snapshot->gpu) != (b->gpu == snapshot->gpu))
        return a->gpu == snapshot->gpu;
    if (snapshot_weigh(snapshot, a) != snapshot_weigh(snapshot, b))
        return snapshot_weigh(snapshot, a) > snapshot_weigh(snapshot, b);
    return a->pss > b->pss;
}

static bool snapshot_has_room_for(const struct failure_snapshot *snapshot,
                                  const struct history_run_point *figures)
{
    return snapshot->count < SNAPSHOT_HOLDERS_MAX ||
           snapshot_puts_before(snapshot, figures, &snapshot->holders[snapshot->count - 1].figures);
}

/* Keeps the holders in order. In a full snapshot, the last gives way. */
static void snapshot_insert(struct failure_snapshot *snapshot, const struct holder *holder)
{
    size_t place = snapshot->count;

    if (snapshot->count < SNAPSHOT_HOLDERS_MAX)
        snapshot->count++;
    for (; place > 0 &&
           snapshot_puts_before(snapshot, &holder->figures, &snapshot->holders[place - 1].figures);
         place--) {
        if (place < SNAPSHOT_HOLDERS_MAX)
            snapshot->holders[place] = snapshot->holders[place - 1];
    }
    if (place < SNAPSHOT_HOLDERS_MAX)
        snapshot->holders[place] = *holder;
}

/* On the snapshot's GPU. NULL if the run has none there. */
static struct holder *snapshot_find(struct failure_snapshot *snapshot,
                                    const struct process_gpu *process_gpu)
{
    const int64_t run = figures_run_key(program_of(process_gpu->process));

    for (struct holder *holder = snapshot->holders; holder < snapshot->holders + snapshot->count;
         holder++) {
        if (holder->figures.run == run && holder->figures.gpu == snapshot->gpu)
            return holder;
    }
    return NULL;
}

static struct holder holder_of(const struct ledger *ledger, const struct process_gpu *process_gpu)
{
    const struct program *program = program_of(process_gpu->process);
    struct holder holder = {
        .figures = figures_of_process_gpu(ledger, process_gpu),
        .sampled = figures_sampled(process_gpu),
        .pid = program->process.pid,
        .uid = program->process.uid,
        .source = program_source(program),
    };

    memcpy(holder.name, program->name, sizeof(holder.name));
    return holder;
}

static int64_t snapshot_sum_unlisted(struct failure_snapshot *snapshot, const struct gpu *gpu)
{
    int64_t sum = 0;

    list_for_each (struct process_gpu, process_gpu, &gpu->processes, gpu_link)
        sum += process_gpu->other_pss && !snapshot_find(snapshot, process_gpu)
                   ? process_gpu->other_pss
                   : 0;
    return sum;
}

void failure_snapshot_take(struct failure_snapshot *snapshot, const struct ledger *ledger,
                           const struct gpu *gpu, enum holder_order order)
{
    snapshot->gpu = gpu->id;
    snapshot->order = order;
    snapshot->used = ledger->used.value;
    snapshot->gpu_used = gpu->used.value;
    snapshot->count = 0;
    list_for_each (struct process, process, &ledger->processes, link) {
        for (const struct process_gpu *process_gpu = process->gpus; process_gpu;
             process_gpu = process_gpu->next) {
            const struct history_run_point figures = figures_of_process_gpu(ledger, process_gpu);
            if (!snapshot_has_room_for(snapshot, &figures))
                continue;

            const struct holder holder = holder_of(ledger, process_gpu);
            snapshot_insert(snapshot, &holder);
        }
    }
    snapshot->unlisted = snapshot_sum_unlisted(snapshot, gpu);
}

/* Returns by how much the snapshot's totals grow. */
static int64_t snapshot_resample_holder(struct failure_snapshot *snapshot, struct holder *listed,
                                        struct sampled_part now)
{
    struct holder holder = *listed;

    /* With the same rss, pss has changed only by what the other holders have done since. */
    if (holder.sampled.rss == now.rss)
        return 0;
    figures_resample(&holder.figures, holder.sampled, now);

    const int64_t growth = (int64_t)(holder.figures.pss - listed->figures.pss);
    snapshot->count--;
    memmove(listed, listed + 1,
            (size_t)(snapshot->holders + snapshot->count - listed) * sizeof(*listed));
    snapshot_insert(snapshot, &holder);
    return growth;
}

/* What its layer counted at the failure was nothing, or too little for the snapshot. */
static void snapshot_add_newcomer(struct failure_snapshot *snapshot, struct holder holder)
{
    holder.figures = (struct history_run_point){
        .run = holder.figures.run, .gpu = holder.figures.gpu, .internal = HISTORY_UNKNOWN};
    figures_resample(&holder.figures, (struct sampled_part){0}, holder.sampled);
    snapshot_insert(snapshot, &holder);
}

void failure_snapshot_resample(struct failure_snapshot *snapshot, const struct ledger *ledger)
{
    list_for_each (struct gpu, gpu, &ledger->gpus, link) {
        if (gpu->id != snapshot->gpu)
            continue;

        int64_t growth = snapshot_sum_unlisted(snapshot, gpu) - snapshot->unlisted;
        list_for_each (struct process_gpu, process_gpu, &gpu->processes, gpu_link) {
            struct holder *holder = snapshot_find(snapshot, process_gpu);
            growth += holder
                          ? snapshot_resample_holder(snapshot, holder, figures_sampled(process_gpu))
                          : 0;
        }
        /* Only now, since a newcomer can push a holder out. */
        list_for_each (struct process_gpu, process_gpu, &gpu->processes, gpu_link) {
            if (process_gpu->other && !snapshot_find(snapshot, process_gpu))
                snapshot_add_newcomer(snapshot, holder_of(ledger, process_gpu));
        }
        snapshot->used += (uint64_t)growth;
        snapshot->gpu_used += (uint64_t)growth;
    }
}

static void put_total(struct history *history, int64_t time, int32_t gpu, int32_t heap,
                      uint64_t used)
{
    history_put_point(
        history, &(struct history_point){.snapshot = time, .gpu = gpu, .heap = heap, .used = used});
}

void failure_snapshot_put(const struct failure_snapshot *snapshot, struct history *history,
                          int64_t time)
{
    put_total(history, time, HISTORY_ALL, HISTORY_ALL, snapshot->used);
    put_total(history, time, (int32_t)snapshot->gpu, HISTORY_ALL, snapshot->gpu_used);
    for (size_t i = 0; i < snapshot->count; i++) {
        struct history_run_point sample = snapshot->holders[i].figures;
        sample.snapshot = time;
        history_put_run_point(history, &sample);
    }
}

void failure_snapshot_put_totals(const struct ledger *ledger, struct history *history, int64_t time)
{
    list_for_each (struct gpu, gpu, &ledger->gpus, link) {
        if (gpu->used.value)
            put_total(history, time, (int32_t)gpu->id, HISTORY_ALL, gpu->used.value);
        for (uint32_t heap = 0; heap < gpu->info.heap_count; heap++) {
            if (gpu->heaps[heap].value)
                put_total(history, time, (int32_t)gpu->id, (int32_t)heap, gpu->heaps[heap].value);
        }
    }
}
