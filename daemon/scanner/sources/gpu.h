/* The machine's GPUs, as sysfs and NVML tell of them. Nothing here opens a device. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

enum {
    GPUS_MAX = 255,
    GPU_PCI_SIZE = 16,
    GPU_UUID_SIZE = 16,
    DRM_MAJOR = 226,
};

/* What the daemon is told. */
struct gpu_facts {
    char name[96];
    char driver[32];
    char pci[GPU_PCI_SIZE];
    uint8_t uuid[GPU_UUID_SIZE];
    uint64_t primary; /* this and the next: the device numbers of its DRM nodes */
    uint64_t render;
    uint64_t used;
    uint64_t size;
    bool has_uuid;
    bool has_totals;
    bool asleep;
};

struct gpu {
    uint8_t number; /* from 1 */
    char *folder;   /* of its device in sysfs; NULL if none is known */
    struct gpu_facts facts;
    bool is_used; /* a process has held memory on it, or it has had totals; else it is not shown */

    /*
     * Asking some drivers for figures restarts the GPU's idle timer. Where such a GPU is able to
     * sleep, it is left alone for `rest` ns after each question, so that it does.
     */
    uint64_t rest;
    uint64_t asked_at;
    bool is_resting;
    bool has_told_power, is_made_to_sleep; /* NVIDIA's driver has been asked, and says so */
};

struct gpus {
    const char *proc, *sys; /* where procfs and sysfs are */
    struct gpu *items[GPUS_MAX];
    size_t count;
};

void gpus_clear(struct gpus *gpus);

/* Finds new GPUs, and reads the totals and the power state of all. */
void gpus_refresh(struct gpus *gpus, uint64_t now);

/* NULL if sysfs shows no such DRM node. */
struct gpu *gpus_find_node(const struct gpus *gpus, dev_t node);

/* Each adds the GPU if it is new. NULL if there is no room for it. */
struct gpu *gpus_find_pci(struct gpus *gpus, const char *pci);
struct gpu *gpus_find_uuid(struct gpus *gpus, const uint8_t uuid[GPU_UUID_SIZE]);
