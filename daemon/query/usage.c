#include "daemon/query/usage.h"

#include "daemon/ledger/resources/block.h"

Wire__Bytes *bytes_new(struct arena *arena, uint64_t value)
{
    Wire__Bytes *bytes = arena_message(arena, &wire__bytes__descriptor);
    if (bytes)
        bytes->value = value;
    return bytes;
}

static void bytes_add(struct arena *arena, Wire__Bytes **sum, uint64_t value)
{
    if (*sum)
        (*sum)->value += value;
    else
        *sum = bytes_new(arena, value);
}

void usage_add_process_gpu(struct query *query, Wire__Usage *usage,
                           const struct process_gpu *process_gpu)
{
    const struct process *process = process_gpu->process;
    const struct unused unused = process_unused(process, process_gpu);

    usage->rss += process_gpu->rss.value;
    usage->pss += process_gpu->pss;
    usage->shared += process_gpu->shared;
    usage->shareable_pss += process_gpu->shareable_pss;
    usage->estimated += process_gpu->estimated;
    if (process->internal_known && !list_is_empty(&process->devices)) {
        usage->internal =
            (usage->internal < 0 ? 0 : usage->internal) + (int64_t)process_gpu->internal;
        usage->internal_is_bound |= process->internal_is_bound;
    }
    if (process_is_covered(query->intake->ledger, process))
        bytes_add(&query->arena, &usage->other, process_gpu->other);
    /* Where the place of none of it is known, zero in each would be false. */
    if (!process_gpu->rss.value || process_gpu->placed[PLACE_UNKNOWN] < process_gpu->rss.value) {
        bytes_add(&query->arena, &usage->device_local, process_gpu->placed[PLACE_DEVICE]);
        bytes_add(&query->arena, &usage->host, process_gpu->placed[PLACE_HOST]);
    }
    if (unused.known) {
        bytes_add(&query->arena, &usage->unused, unused.bytes);
        usage->unused_is_bound |= unused.upper_bound;
    }
}

bool process_gpu_is_current(const struct process_gpu *process_gpu)
{
    list_for_each (struct device, device, &process_gpu->process->devices, link)
        if (device->process_gpu == process_gpu)
            return true;
    return process_gpu->rss.value || process_gpu->pss || process_gpu->measured;
}

Wire__Usage *usage_new(struct arena *arena)
{
    Wire__Usage *usage = arena_message(arena, &wire__usage__descriptor);
    if (usage)
        usage->internal = -1;
    return usage;
}
