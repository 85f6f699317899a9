/* The machine's GPUs and NPUs, as sysfs and NVML tell of them. Nothing here opens a device. */
#pragma once

#include "scan.pb-c.h"

#include <stdbool.h>
#include <sys/types.h>

enum {
    GPUS_MAX = 255,
    GPU_PCI_SIZE = 16,
    GPU_UUID_SIZE = 16,
    DRM_MAJOR = 226,
    ACCEL_MAJOR = 261,
};

#define SOURCE(name) WIRE__SCAN_SOURCE__SCAN_SOURCE_##name

/* Which device it is. All of it is read anew when another device or driver takes its place. */
struct gpu_identity {
    uint64_t model; /* a digest of its driver and its ids */
    char name[96];
    char driver[32];
    uint8_t uuid[GPU_UUID_SIZE];
    bool has_uuid;
    bool is_integrated; /* sysfs or NVML shows that it has no memory of its own */
    bool shows_host;    /* this and the next: some client's fdinfo has had such a region */
    bool shows_device;
    bool tells_resident;   /* some client's fdinfo has told what is resident */
    bool has_told_power;   /* NVIDIA's driver has been asked whether it can sleep */
    bool is_made_to_sleep; /* and says so */
    uint32_t sources;      /* a SOURCE() for each that has given figures for it */
};

/* The device's own figures, as in a ScannedGpu. */
struct gpu_totals {
    uint64_t read_at; /* the start of the sample in which they were asked for; 0: there are none */
    uint64_t used, size, reserved;
    uint64_t host_used, host_size;
};

struct gpu {
    uint8_t number; /* from 1 */
    char *folder;   /* of its device in sysfs; NULL if none is known */
    char pci[GPU_PCI_SIZE];
    struct gpu_identity identity;
    struct gpu_totals totals;
    bool is_used; /* a process has held memory on it, or it is a card; else it is not shown */

    /* amdgpu gives each partition of a card a device of its own, which is no GPU. */
    bool is_partition;
    struct gpu *card; /* that it is a partition of, once that is known */

    /* For this sample. */
    bool is_present;
    bool is_asleep;
    dev_t primary, render; /* its nodes; an NPU has only the first */

    /*
     * Asking some drivers for figures restarts the GPU's idle timer. Where such a GPU is able to
     * sleep, it is left alone for `rest` ns after each question, so that it does.
     */
    uint64_t rest;
    uint64_t asked_at;
    bool is_resting;
};

struct gpus {
    struct gpu *items[GPUS_MAX];
    size_t count;
    uint64_t machine_size; /* of the computer's memory; 0: unknown */
};

void gpus_clear(struct gpus *gpus);

/* Finds new GPUs, and reads the identity, the totals and the power state of all. */
void gpus_refresh(struct gpus *gpus, uint64_t now);

/* For a partition's node, its card if that is known. NULL if sysfs shows no such node. */
struct gpu *gpus_find_node(const struct gpus *gpus, dev_t node);

/* Each adds the GPU if it is new. NULL if there is no room for it. */
struct gpu *gpus_find_pci(struct gpus *gpus, const char *pci);
struct gpu *gpus_find_uuid(struct gpus *gpus, const uint8_t uuid[GPU_UUID_SIZE]);

/* Fills `sorted` with all of them: by PCI address, as nvidia-smi has them, and then the others. */
void gpus_sort(const struct gpus *gpus, const struct gpu *sorted[GPUS_MAX]);

bool gpu_has_driver(const struct gpu *gpu, const char *driver);

/* Whether it shares the computer's memory. */
bool gpu_is_unified(const struct gpu *gpu);

/* Whether reading a client's fdinfo might wake it. */
bool gpu_wakes_for_fdinfo(const struct gpu *gpu);
