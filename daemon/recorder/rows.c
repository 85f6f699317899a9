#include "daemon/recorder/rows.h"

int64_t run_key_of(const struct program *program)
{
    /* The token is the process's own choice; with the uid in, it cannot name another's run. */
    const uint64_t identity = (uint64_t)program->uid << 32 | program->pid;
    return (int64_t)(hash_mix(hash_mix(0, program->token) >> 1, identity) >> 1 | 1);
}

struct history_run run_of(const struct program *program)
{
    const struct process_status status = process_status(program->process);

    return (struct history_run){
        .key = run_key_of(program),
        .pid = program->pid,
        .uid = program->uid,
        .name = program->name,
        .unit = program->identity.unit,
        .container = program->identity.container,
        .pod = program->identity.pod,
        .job = program->identity.job,
        .application = program->application,
        .engine = program->engine,
        .source = status.source,
        .peak = status.totals->peak,
        .leaked = status.totals->leaked,
        .allocations = status.totals->allocations,
        .failures = status.totals->failures,
        .folded = status.totals->folded,
        .peaks = process_peaks(program->process),
        .incomplete = status.incomplete,
    };
}

struct history_point total_point_of(const struct gpu *gpu, int32_t heap, uint64_t used)
{
    struct history_point point = {
        .gpu = gpu ? (int32_t)gpu_status(gpu).id : HISTORY_ALL,
        .heap = heap,
        .used = used,
        .has_parts = gpu && heap == HISTORY_ALL,
    };

    if (point.has_parts)
        point.parts = gpu_figures(gpu);
    return point;
}

struct history_run_point run_point_of(const struct process_gpu *process_gpu)
{
    const struct process_gpu_status where = process_gpu_status(process_gpu);
    const struct process_status status = process_status(where.process);

    return (struct history_run_point){
        .run = run_key_of(program_of(where.process)),
        .gpu = gpu_status(where.gpu).id,
        .figures = process_gpu_figures(process_gpu),
        .peak_so_far = status.totals->peak,
        .failures_so_far = status.failures,
        .has_device = status.present,
        .incomplete = status.incomplete,
    };
}
