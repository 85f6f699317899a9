#include "daemon/recorder/figures.h"

#include "daemon/history/db/moment.h"

int64_t figures_run_key(const struct program *program)
{
    /* The token is the process's own choice; with the uid in, it cannot name another's run. */
    const uint64_t identity = (uint64_t)program->process.uid << 32 | program->process.pid;

    return (int64_t)(hash_mix(hash_mix(0, program->token) >> 1, identity) >> 1 | 1);
}

/* Where the place of none of the memory is known, zero in each class would be false. */
static void hide_unknown_places(uint64_t whole, int64_t *device_local, int64_t *host)
{
    if (whole && *device_local <= 0 && *host <= 0)
        *device_local = *host = HISTORY_UNKNOWN;
}

/* Nobody takes the highs of a process's parts, so they are the highest since the ledger had it. */
struct history_run figures_of_run(const struct ledger *ledger, const struct program *program)
{
    const struct process *process = &program->process;
    struct history_run run = {
        .key = figures_run_key(program),
        .pid = process->pid,
        .uid = process->uid,
        .name = program->name,
        .unit = program->identity.unit,
        .container = program->identity.container,
        .pod = program->identity.pod,
        .job = program->identity.job,
        .application = program->application,
        .engine = program->engine,
        .source = program_source(program),
        .peak = process->totals.peak,
        .leaked = process->totals.leaked,
        .allocations = process->totals.allocations,
        .failures = process->totals.failures,
        .folded = process->totals.folded,
        .device_local_peak = (int64_t)process->placed[PLACE_DEVICE].high,
        .host_peak = (int64_t)process->placed[PLACE_HOST].high,
        .other_peak = process->other.high || process_is_covered(ledger, process)
                          ? (int64_t)process->other.high
                          : HISTORY_UNKNOWN,
        .incomplete = process->totals.incomplete || process->sample_incomplete,
    };

    hide_unknown_places(run.peak, &run.device_local_peak, &run.host_peak);
    return run;
}

struct history_run_point figures_of_process_gpu(const struct ledger *ledger,
                                                const struct process_gpu *process_gpu)
{
    const struct process *process = process_gpu->process;
    struct history_run_point sample = {
        .run = figures_run_key(program_of(process)),
        .gpu = process_gpu->gpu->id,
        .rss = process_gpu->rss.value,
        .pss = process_gpu->pss,
        .shared = process_gpu->shared,
        .internal = process->internal_known ? (int64_t)process_gpu->internal : HISTORY_UNKNOWN,
        .other =
            process_is_covered(ledger, process) ? (int64_t)process_gpu->other : HISTORY_UNKNOWN,
        .estimated = (int64_t)process_gpu->estimated,
        .device_local = (int64_t)process_gpu->placed[PLACE_DEVICE],
        .host = (int64_t)process_gpu->placed[PLACE_HOST],
        .peak_so_far = process->totals.peak,
        .failures_so_far = max_u64(process->totals.failures, process->failures_heard),
        .has_device = process_is_present(process),
    };

    hide_unknown_places(sample.rss, &sample.device_local, &sample.host);
    return sample;
}

struct sampled_part figures_sampled(const struct process_gpu *process_gpu)
{
    return (struct sampled_part){
        .rss = (int64_t)process_gpu->other,
        .pss = process_gpu->other_pss,
        /* The ledger does not say which source a shared byte is from, if there are two. */
        .shared = list_is_empty(&process_gpu->process->devices) ? (int64_t)process_gpu->shared : 0,
        .estimated = (int64_t)min_u64(process_gpu->estimated, process_gpu->remainder.unidentified),
        .device_local = process_gpu->other_placed[PLACE_DEVICE],
        .host = process_gpu->other_placed[PLACE_HOST],
    };
}

static int64_t part_swap(int64_t figure, int64_t old, int64_t new, uint64_t rss)
{
    return moment_clamp(moment_max(figure, 0) - old + new, 0, (int64_t)rss);
}

void figures_resample(struct history_run_point *figures, struct sampled_part old,
                      struct sampled_part new)
{
    const uint64_t rss = figures->rss + (uint64_t)(new.rss - old.rss);

    figures->rss = rss;
    figures->other = new.rss;
    figures->pss = (uint64_t)part_swap((int64_t)figures->pss, old.pss, new.pss, rss);
    figures->shared = (uint64_t)part_swap((int64_t)figures->shared, old.shared, new.shared, rss);
    figures->estimated = part_swap(figures->estimated, old.estimated, new.estimated, rss);
    figures->device_local =
        part_swap(figures->device_local, old.device_local, new.device_local, rss);
    figures->host = part_swap(figures->host, old.host, new.host, rss);
    figures->peak_so_far = max_u64(figures->peak_so_far, rss);
    figures->has_device |= rss > 0;
    hide_unknown_places(rss, &figures->device_local, &figures->host);
}
