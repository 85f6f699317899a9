/* NVML's last figures for each GPU, and how they are made of the helper's answers. */
#pragma once

#include "daemon/scanner/sources/gpu.h"
#include "daemon/scanner/sources/nvml_helper.h"

enum {
    NVML_FAULT_SIZE = 160
};

#define NVML_BYTES_UNKNOWN UINT64_MAX

/* What a process has on a GPU. */
struct nvml_use {
    uint32_t pid;
    uint64_t bytes;
    uint64_t asked_at; /* the start of the sample that asked for that figure */
};

/* A zeroed one has no figures. */
struct nvml_reading {
    struct gpu *gpu;
    struct nvml_use *uses; /* each pid once */
    size_t use_count;
};

struct nvml_readings {
    struct nvml_reading items[NVML_GPUS_MAX];
    size_t count;
    char fault[NVML_FAULT_SIZE]; /* why figures are missing, though the library is installed */
};

/* Takes the GPUs' totals back too. `fault` stays. */
void nvml_readings_drop(struct nvml_readings *readings);

/*
 * Takes in an answer, which may be any text, and updates the GPUs' identities and totals. Returns
 * false if it has a line that makes no sense.
 */
bool nvml_readings_take(struct nvml_readings *readings, const char *answer, struct gpus *gpus,
                        uint64_t asked_at);

/* NULL if the process is not listed. */
const struct nvml_use *nvml_reading_find(const struct nvml_reading *reading, uint32_t pid);
