#include "daemon/recorder/figures.h"

int64_t figures_run_key(const struct program *program)
{
    /* The token is the process's own choice; with the uid in, it cannot name another's run. */
    const uint64_t identity = (uint64_t)program->process.uid << 32 | program->process.pid;

    return (int64_t)(hash_mix(hash_mix(0, program->token) >> 1, identity) >> 1 | 1);
}

struct history_run_sample figures_of_stake(const struct program *program, const struct stake *stake)
{
    const struct process *process = &program->process;

    return (struct history_run_sample){
        .run = figures_run_key(program),
        .gpu = stake->gpu->id,
        .rss = stake->rss.value,
        .pss = stake->pss,
        .shared = stake->shared,
        .internal = process->internal_known ? (int64_t)stake->internal : HISTORY_UNKNOWN,
        .other = HISTORY_UNKNOWN,
        .estimated = (int64_t)stake->estimated,
        .device_local = HISTORY_UNKNOWN,
        .host = HISTORY_UNKNOWN,
        .peak_so_far = process->totals.peak,
        .failures_so_far = process->totals.failures,
        .has_device = !list_is_empty(&process->devices),
    };
}

struct sampled_part figures_sampled(const struct stake *stake)
{
    (void)stake;
    return (struct sampled_part){0};
}
