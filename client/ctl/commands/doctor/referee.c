/* The device is the referee: its processes cannot have more in its VRAM than it says is in use. */
#include "client/ctl/commands/doctor/checkup.h"
#include "client/ctl/views/gpu_memory.h"
#include "client/lib/query.h"
#include "common/format.h"
#include "common/util.h"

#include <inttypes.h>
#include <poll.h>

#define CHECK "totals"

enum {
    /* The two figures are read moments apart, so one sample proves nothing. */
    SAMPLES = 4,
    PAUSE_MS = 500,
    /* Drivers round their figures, and the place of a shared buffer can be a guess. */
    TOLERANCE_MIN = 16 * 1024 * 1024,
    TOLERANCE_DIVISOR = 100,
};

static bool gpu_can_referee(const Wire__Gpu *gpu)
{
    return gpu && !gpu->unified && gpu->kernel_used && gpu->device_local && !gpu->sampled;
}

static bool gpu_disagrees(const Wire__Gpu *gpu)
{
    if (!gpu_can_referee(gpu))
        return false;

    const uint64_t own = gpu->kernel_used->value;
    return gpu->device_local->value > own + max_u64(TOLERANCE_MIN, own / TOLERANCE_DIVISOR);
}

/* `*samples` counts those taken so far, since cards that disagree can be judged together. */
static bool gpu_keeps_disagreeing(struct connection *connection, const Wire__Gpu *gpu, int *samples)
{
    bool disagrees = gpu_disagrees(gpu);

    for (bool is_first = true; disagrees && (is_first || *samples < SAMPLES); is_first = false) {
        SCOPED_REPLY(reply);
        poll(NULL, 0, ++*samples <= SAMPLES ? PAUSE_MS : 0);
        if (query_fresh_snapshot(connection, &reply) < 0)
            break;
        disagrees = gpu_disagrees(snapshot_find_gpu(reply->snapshot, gpu->id));
    }
    return disagrees;
}

void referee_check(struct checkup *checkup, struct connection *connection,
                   const Wire__Snapshot *snapshot)
{
    int samples = 1;

    /* Other users' Vulkan memory would count where it was asked for, and not where it lies. */
    if (!snapshot->scanner || !snapshot->scanner->all_users)
        return;
    for (size_t i = 0; i < snapshot->n_gpus; i++) {
        const Wire__Gpu *gpu = snapshot->gpus[i];
        if (!gpu_can_referee(gpu))
            continue;

        const struct formatted held = format_size(gpu->device_local->value);
        const struct formatted own = format_size(gpu->kernel_used->value);
        if (gpu_keeps_disagreeing(connection, gpu, &samples))
            checkup_fail(
                checkup, CHECK,
                "Please report this, with a capture: 'man vkmem-scanner' tells how to take "
                "one with --capture.",
                "GPU %" PRIu32 ", %s: vkmem counts %s in its VRAM, but the device says "
                "that only %s is in use, so vkmem is wrong",
                gpu->id, gpu_memory_name(gpu), held.text, own.text);
        else
            checkup_pass(checkup, CHECK,
                         "GPU %" PRIu32 ", %s: what its processes have in VRAM fits the %s that "
                         "the device says is in use",
                         gpu->id, gpu_memory_name(gpu), own.text);
    }
}
