/*
 * A real Vulkan program, in a child process with our environment, that allocates on one GPU.
 * Whatever the driver does there, crash or hang, the caller learns how far it got.
 */
#pragma once

#include "client/ctl/commands/doctor/session.h"
#include "client/ctl/commands/doctor/worker.h"

enum {
    PROBE_SIZE = 1024 * 1024
};

/* The step that it has begun. */
enum probe_step {
    PROBE_LOADER,
    PROBE_INSTANCE,
    PROBE_GPUS,
    PROBE_DEVICE,
    PROBE_MEMORY,
    PROBE_HOLDING,
};

enum probe_outcome {
    PROBE_SUCCEEDED,
    PROBE_REFUSED, /* with `result` */
    PROBE_CRASHED, /* with the worker's `signal` */
    PROBE_HUNG,
};

struct probe_progress {
    enum probe_step step;
    int32_t result;    /* the step's VkResult if it failed, or else 0 */
    bool layer_listed; /* the loader found our layer's manifest */
    bool layer_loaded;
    uint32_t gpu_count;
    struct gpu_facts gpu;
};

struct probe {
    enum probe_outcome outcome;
    struct probe_progress progress;
    struct worker worker;
};

/*
 * Returns 0 when it has an outcome, or a negative errno value if it could not be started.
 * One that succeeded holds PROBE_SIZE bytes until probe_finish(), which must follow any outcome.
 */
int probe_start(struct probe *probe, uint32_t gpu, bool with_layer, uint64_t timeout_ns);
void probe_finish(struct probe *probe);

/* What it was doing, such as "vkCreateDevice". */
const char *probe_step_name(const struct probe *probe);
