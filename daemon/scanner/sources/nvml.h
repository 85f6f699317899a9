/* NVML's figures, which a helper process fetches while the other sources are read. */
#pragma once

#include "daemon/scanner/sources/nvml_reading.h"

/* A zeroed one is ready. */
struct nvml {
    struct nvml_readings readings;

    pid_t helper; /* 0: none is running */
    int channel;
    struct nvml_answer *answer;
    uint64_t asked_at;     /* of the question that is open; 0: none is */
    uint64_t silent_since; /* of the first question that got no answer, even from a new helper */
    bool is_late;          /* a sample has gone without its answer */
    bool is_slow;          /* the last answer came late, so a sample does not wait for the next */
    uint64_t retry_at;
    uint64_t retry_pause;
};

void nvml_clear(struct nvml *nvml);

/* Asks about the GPUs that may be asked, unless a question is open. */
void nvml_ask(struct nvml *nvml, struct gpus *gpus, uint64_t now);

/* Waits up to `patience` ns since the question for the answer, and takes it in. */
void nvml_collect(struct nvml *nvml, struct gpus *gpus, uint64_t patience);

/* A descriptor that becomes readable when a late answer comes, or -1. */
int nvml_late_answer(const struct nvml *nvml);

/* Whether it has been silent for longer than a busy driver takes. */
bool nvml_is_stuck(const struct nvml *nvml, uint64_t now);
