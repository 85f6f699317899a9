/*
 * The process that asks NVML, the library of NVIDIA's own driver. It is apart from the scanner so
 * that the library has no capability, and can hang or crash without stopping anything else.
 */
#pragma once

#include "daemon/scanner/sources/gpu.h"

enum {
    NVML_GPUS_MAX = 64,
    NVML_USES_MAX = 4096, /* on one GPU */
    NVML_FAULT_SIZE = 160,
};

#define NVML_BYTES_UNKNOWN UINT64_MAX

struct nvml_use {
    uint32_t pid;
    uint64_t bytes;
};

struct nvml_gpu {
    bool skip; /* set by the scanner: leave it alone, and its entry as it is */
    struct gpu_facts facts;
    uint32_t use_count;
    struct nvml_use uses[NVML_USES_MAX]; /* each pid once */
};

/* In memory that both share. It is the helper's from a question until the answer. */
struct nvml_answer {
    bool is_absent;              /* the library is not installed */
    bool is_dead;                /* the helper has given up */
    char fault[NVML_FAULT_SIZE]; /* the first failure in this answer */
    uint32_t gpu_count;
    struct nvml_gpu gpus[NVML_GPUS_MAX];
};

/* For each byte from `channel`, fills in `answer` and sends a byte back. */
_Noreturn void nvml_helper_main(int channel, struct nvml_answer *answer);
