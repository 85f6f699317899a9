/* NVML's figures, which a helper process fetches while the other sources are read. */
#pragma once

#include "daemon/scanner/sources/nvml_helper.h"

/* The last figures of one GPU. */
struct nvml_reading {
    struct gpu *gpu; /* NULL: there are none */
    uint64_t asked_at;
    struct nvml_use *uses;
    size_t use_count;
};

/* A zeroed one is ready. */
struct nvml {
    struct nvml_reading readings[NVML_GPUS_MAX];
    char fault[NVML_FAULT_SIZE]; /* why figures are missing, though the library is installed */

    pid_t helper; /* 0: none is running */
    int channel;
    struct nvml_answer *answer;
    uint64_t asked_at; /* of the question that is open; 0: none is */
    bool is_late;      /* a sample has gone without its answer */
    uint64_t retry_at;
    uint64_t retry_pause;
};

void nvml_clear(struct nvml *nvml);

/* Asks about the GPUs that may be asked, unless a question is open. */
void nvml_ask(struct nvml *nvml, struct gpus *gpus, uint64_t now);

/* Waits a moment for the answer, and updates `readings`, `fault` and the GPUs' facts. */
void nvml_collect(struct nvml *nvml, struct gpus *gpus, bool is_urgent);

/* A descriptor that becomes readable when a late answer comes, or -1. */
int nvml_late_answer(const struct nvml *nvml);
