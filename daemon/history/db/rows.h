/*
 * The rows that history is given. Their times are on the history clock, which never steps:
 * nanoseconds as history_time() gives them, or whole seconds of that.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum {
    HISTORY_UUID_SIZE = 16,
    HISTORY_PCI_SIZE = 24,
    HISTORY_HEAPS_MAX = 16,
    HISTORY_HOLDERS_MAX = 8,
    HISTORY_ALL = -1, /* for a sample's gpu or heap */
};

struct history_gpu {
    uint32_t id;
    uint8_t uuid[HISTORY_UUID_SIZE];  /* all zero: unknown */
    char pci[HISTORY_PCI_SIZE];       /* as in 0000:03:00.0; "": unknown, or not on PCI */
    uint64_t drm_primary, drm_render; /* the device numbers of its DRM nodes; 0: unknown */
    bool unplaced;                    /* no GPU: the row for dma-bufs without one */
    const char *name;
    const char *driver;
    uint32_t heap_count;
    struct {
        uint64_t size;
        bool device_local;
    } heaps[HISTORY_HEAPS_MAX];
};

/* Replaces the run with the same key, but keeps its first `started`. */
struct history_run {
    int64_t key; /* positive; the same for one process image, whichever daemon sees it */
    uint32_t pid, uid;
    const char *name, *unit, *application, *engine, *source; /* "" if unknown */
    int64_t started;
    int64_t ended; /* 0 while it lives */
    uint64_t peak, leaked, allocations, failures, folded;
    bool incomplete;
};

/*
 * One second of the system, a GPU or a heap; only seconds with a change are given. A second may
 * be given again: the later values stand, with the higher of the peaks.
 */
struct history_sample {
    int64_t second;
    int32_t gpu, heap;
    uint64_t used, peak;
};

/* Likewise, one second of a run on one GPU. */
struct history_run_sample {
    int64_t second;
    int64_t run; /* its key; the run has been given before */
    uint32_t gpu;
    uint64_t rss, peak, pss, shared;
    int64_t internal; /* -1: unknown */
    /* Of the whole process, on all its GPUs: */
    uint64_t total_peak;  /* the highest rss in this second */
    uint64_t peak_so_far; /* and since it began */
    uint64_t failures_so_far;
    bool has_device; /* false: `top` did not show the process at the end of this second */
};

/* A row with the same run and time as an earlier one only updates `last_time` and `count`. */
struct history_failure {
    int64_t run;
    int64_t time, last_time;
    uint64_t count;
    uint32_t gpu;
    int32_t heap; /* -1: unknown */
    uint64_t size, gpu_used;
    uint32_t holder_count;
    struct {
        uint32_t pid, uid;
        const char *name;
        uint64_t pss;
    } holders[HISTORY_HOLDERS_MAX];
};

/* Who asks. Without `sees_all`, other users' runs are left out. */
struct history_viewer {
    uint32_t uid;
    bool sees_all;
};
