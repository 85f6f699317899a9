#include "daemon/recorder/failure_snapshot.h"

#include "common/array.h"

#include <string.h>

static bool holder_precedes(const void *left, const void *right)
{
    const struct holder *a = left, *b = right;

    if (a->is_on_failed_gpu != b->is_on_failed_gpu)
        return a->is_on_failed_gpu;
    if (a->weight != b->weight)
        return a->weight > b->weight;
    return a->point.figures.of[FIGURE_PSS] > b->point.figures.of[FIGURE_PSS];
}

static void snapshot_insert(struct failure_snapshot *snapshot, struct holder *holder)
{
    const int64_t *of = holder->point.figures.of;
    const int64_t elsewhere =
        of[snapshot->order == HOLDERS_BY_HOST ? FIGURE_DEVICE_LOCAL : FIGURE_HOST];

    holder->is_on_failed_gpu = holder->point.gpu == snapshot->gpu_id;
    /* Memory of unknown place may be of the class that ran out, so it counts. */
    holder->weight =
        snapshot->order == HOLDERS_BY_PSS ? of[FIGURE_PSS] : of[FIGURE_RSS] - max_i64(elsewhere, 0);
    array_insert_in_order(snapshot->holders, &snapshot->count, SNAPSHOT_HOLDERS_MAX, holder,
                          sizeof(*holder), holder_precedes);
}

/* On the failed GPU. NULL if the snapshot does not have that process there. */
static struct holder *snapshot_find(struct failure_snapshot *snapshot,
                                    const struct process_gpu *process_gpu)
{
    const int64_t run = run_key_of(program_of(process_gpu_status(process_gpu).process));

    for (size_t i = 0; i < snapshot->count; i++)
        if (snapshot->holders[i].point.run == run && snapshot->holders[i].is_on_failed_gpu)
            return &snapshot->holders[i];
    return NULL;
}

static struct holder holder_of(const struct process_gpu *process_gpu)
{
    const struct program *program = program_of(process_gpu_status(process_gpu).process);
    struct holder holder = {
        .point = run_point_of(process_gpu),
        .sampled = process_gpu_sampled_part(process_gpu),
        .pid = program->pid,
        .uid = program->uid,
        .source = process_status(program->process).source,
    };

    memcpy(holder.name, program->name, sizeof(holder.name));
    return holder;
}

static int64_t snapshot_sum_unlisted(struct failure_snapshot *snapshot)
{
    int64_t sum = 0;

    gpu_for_each_process (process_gpu, snapshot->gpu) {
        const int64_t pss = process_gpu_sampled_part(process_gpu).of[FIGURE_PSS];
        sum += pss && !snapshot_find(snapshot, process_gpu) ? pss : 0;
    }
    return sum;
}

void failure_snapshot_take(struct failure_snapshot *snapshot, const struct ledger *ledger,
                           const struct gpu *gpu, enum holder_order order)
{
    snapshot->gpu = gpu;
    snapshot->gpu_id = gpu_status(gpu).id;
    snapshot->order = order;
    snapshot->used = ledger_status(ledger).used->value;
    snapshot->gpu_used = gpu_status(gpu).used->value;
    snapshot->count = 0;
    ledger_for_each_process (process, ledger) {
        process_for_each_gpu (process_gpu, process) {
            struct holder holder = holder_of(process_gpu);
            snapshot_insert(snapshot, &holder);
        }
    }
    snapshot->unlisted = snapshot_sum_unlisted(snapshot);
}

/* Takes the holder's sampled part out of its figures, and puts `now` in. */
static void holder_resample(struct holder *holder, const struct sampled_part *now)
{
    struct history_run_point *point = &holder->point;
    int64_t *of = point->figures.of;
    const int64_t rss = of[FIGURE_RSS] - holder->sampled.of[FIGURE_RSS] + now->of[FIGURE_RSS];

    for (enum figure figure = 0; figure < FIGURE_COUNT; figure++)
        if (figure == FIGURE_SPILLED)
            of[figure] = min_i64(now->of[figure], rss);
        else if (!figure_table[figure].layer_only)
            of[figure] = clamp_i64(
                max_i64(of[figure], 0) - holder->sampled.of[figure] + now->of[figure], 0, rss);
    figures_hide_unplaced(&point->figures, (uint64_t)rss);
    point->peak_so_far = max_u64(point->peak_so_far, (uint64_t)rss);
    point->has_device |= rss > 0;
}

/* Returns by how much the snapshot's totals grow. */
static int64_t snapshot_resample_holder(struct failure_snapshot *snapshot, struct holder *listed,
                                        struct sampled_part now)
{
    struct holder holder = *listed;

    /* With the same rss, pss has changed only by what the other holders have done since. */
    if (holder.sampled.of[FIGURE_RSS] == now.of[FIGURE_RSS])
        now.of[FIGURE_PSS] = holder.sampled.of[FIGURE_PSS];
    holder_resample(&holder, &now);

    const int64_t growth =
        holder.point.figures.of[FIGURE_PSS] - listed->point.figures.of[FIGURE_PSS];
    snapshot->count--;
    memmove(listed, listed + 1,
            (size_t)(snapshot->holders + snapshot->count - listed) * sizeof(*listed));
    snapshot_insert(snapshot, &holder);
    return growth;
}

/* What its layer counted at the failure was nothing, or too little for the snapshot. */
static void snapshot_add_newcomer(struct failure_snapshot *snapshot, struct holder holder)
{
    const struct sampled_part now = holder.sampled;

    holder.point = (struct history_run_point){
        .run = holder.point.run, .gpu = holder.point.gpu, .figures = figures_unknown()};
    holder.point.figures.of[FIGURE_RSS] = 0;
    holder.sampled = (struct sampled_part){0};
    holder_resample(&holder, &now);
    snapshot_insert(snapshot, &holder);
}

void failure_snapshot_resample(struct failure_snapshot *snapshot)
{
    int64_t growth = snapshot_sum_unlisted(snapshot) - snapshot->unlisted;

    gpu_for_each_process (process_gpu, snapshot->gpu) {
        struct holder *holder = snapshot_find(snapshot, process_gpu);
        if (holder)
            growth +=
                snapshot_resample_holder(snapshot, holder, process_gpu_sampled_part(process_gpu));
    }
    /* Only now, since a newcomer can push a holder out. */
    gpu_for_each_process (process_gpu, snapshot->gpu)
        if (process_gpu_status(process_gpu).other && !snapshot_find(snapshot, process_gpu))
            snapshot_add_newcomer(snapshot, holder_of(process_gpu));
    snapshot->used += (uint64_t)growth;
    snapshot->gpu_used += (uint64_t)growth;
}

void failure_snapshot_list_holders(const struct failure_snapshot *snapshot,
                                   struct history_failure *row,
                                   char names[HISTORY_HOLDERS_MAX][TEXT_SIZE])
{
    row->gpu_used = snapshot->gpu_used;
    row->holder_count = 0;
    for (size_t i = 0; i < snapshot->count && row->holder_count < HISTORY_HOLDERS_MAX; i++) {
        const struct holder *holder = &snapshot->holders[i];
        if (!holder->is_on_failed_gpu || !holder->point.figures.of[FIGURE_PSS])
            continue;

        char *name = memcpy(names[row->holder_count], holder->name, TEXT_SIZE);
        row->holders[row->holder_count++] = (struct history_holder){
            .pid = holder->pid,
            .uid = holder->uid,
            .name = name,
            .source = holder->source,
            .figures = holder->point.figures,
        };
    }
}

static void put_total(struct history *history, int64_t time, const struct gpu *gpu, int32_t heap,
                      uint64_t used)
{
    struct history_point point = total_point_of(gpu, heap, used);

    /* A total that a sample has amended is not the ledger's, and so neither are its parts. */
    point.has_parts = point.has_parts && used == gpu_status(gpu).used->value;
    point.snapshot = time;
    history_put_point(history, &point);
}

void failure_snapshot_put(const struct failure_snapshot *snapshot, struct history *history,
                          int64_t time)
{
    put_total(history, time, NULL, HISTORY_ALL, snapshot->used);
    put_total(history, time, snapshot->gpu, HISTORY_ALL, snapshot->gpu_used);
    for (size_t i = 0; i < snapshot->count; i++) {
        struct history_run_point point = snapshot->holders[i].point;
        point.snapshot = time;
        history_put_run_point(history, &point);
    }
}

void failure_snapshot_put_with_totals(const struct failure_snapshot *snapshot,
                                      const struct ledger *ledger, struct history *history,
                                      int64_t time)
{
    ledger_for_each_gpu (gpu, ledger) {
        const struct gpu_status status = gpu_status(gpu);
        if (status.used->value)
            put_total(history, time, gpu, HISTORY_ALL, status.used->value);
        for (uint32_t heap = 0; heap < status.info->heap_count; heap++)
            if (status.heaps[heap].value)
                put_total(history, time, gpu, (int32_t)heap, status.heaps[heap].value);
    }
    failure_snapshot_put(snapshot, history, time);
}
