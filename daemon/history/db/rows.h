/*
 * The rows that history is given. Their times are on the history clock, which never steps:
 * nanoseconds as history_time() gives them, or whole seconds of that.
 */
#pragma once

#include "common/figure.h"
#include "daemon/ledger/api/change.h"

enum {
    HISTORY_HOLDERS_MAX = 8,
    HISTORY_ALL = -1, /* for a point's gpu or heap */
    /* As the heap of all GPUs: the dma-bufs that no process holds. Unknown, they have no `other`.
     */
    HISTORY_UNHELD = -2,
};

struct history_gpu {
    uint32_t id;
    struct gpu_info info;
};

/* Replaces the run with the same key, but keeps its first `started` and its highest `peaks`. */
struct history_run {
    int64_t key; /* positive; the same for one process image, whichever daemon sees it */
    uint32_t pid, uid;
    const char *name, *unit, *application, *engine, *source; /* "" if unknown */
    const char *container, *pod, *job;
    int64_t started;
    int64_t ended; /* 0 while it lives */
    uint64_t peak, leaked, allocations, failures, folded;
    struct figures peaks;
    bool incomplete;
};

/*
 * One second of the system, a GPU or a heap, which SQL and the protocol call a sample; only seconds
 * with a change are given. A second may be given again: the later values stand, with the higher of
 * the peaks.
 *
 * With `snapshot`, it is instead a part of what was held at that very time, when an allocation
 * failed. The failure has been given before, and `second` and the peaks of the second mean nothing.
 */
struct history_point {
    int64_t second, snapshot;
    int32_t gpu, heap;
    uint64_t used, peak;
    bool has_parts;       /* as a GPU has */
    struct figures parts; /* of `used`: device_local, host and spilled */
};

/* Likewise, one second of a run on one GPU. */
struct history_run_point {
    int64_t second, snapshot;
    int64_t run; /* its key; the run has been given before */
    uint32_t gpu;
    struct figures figures;
    uint64_t peak; /* the highest rss in this second */
    /* Of the whole process, on all its GPUs: */
    uint64_t total_peak;  /* the highest rss in this second */
    uint64_t peak_so_far; /* and since it began */
    uint64_t failures_so_far;
    bool has_device;    /* false: `top` did not show the process at the end of this second */
    int32_t incomplete; /* whether its figures were; -1 in a sample from before format 3 */
};

/* What the tables samples and scenes both keep of a history_run_point, as SQL. */
#define RUN_POINT_COLUMNS "peak_so_far, failures_so_far, has_device, incomplete, {samples|@}"

/* A process on the GPU where an allocation failed. */
struct history_holder {
    uint32_t pid, uid;
    const char *name, *source;
    struct figures figures;
};

/*
 * A failed allocation, or an alert of another kind. Its run has been given before. It replaces any
 * of that time. Signed sizes may be FIGURE_UNKNOWN.
 */
struct history_failure {
    uint32_t kind; /* a Wire__AlertKind, which tells what the next two are */
    uint64_t capacity, seconds;
    int64_t raised; /* a time that is later for each alert; 0: this failure raised none */
    int64_t run;    /* 0: it is about a GPU */
    int64_t time, last_time;
    int64_t last_snapshot; /* the time of its latest repeat with a failure snapshot; 0: none has */
    int64_t sampled; /* the time of the sample that its holders' `other` is from; 0: unknown */
    uint64_t count;
    uint32_t gpu;
    int32_t heap;
    int32_t device_local; /* whether that heap is; -1: unknown */
    uint64_t size, gpu_used;
    int64_t heap_size, heap_used, budget;
    int64_t unused; /* in the failing process's own blocks on that GPU */
    bool unused_is_bound;
    bool by_class; /* the holders are ranked by their memory of that heap's class, not by pss */
    bool simulated;
    uint32_t holder_count;
    struct history_holder holders[HISTORY_HOLDERS_MAX];
};

/* From that time on a scanner was running, or none was. */
struct history_scanner {
    int64_t time;
    bool running;
};

/* The machine was asleep in between. */
struct history_suspend {
    int64_t since, until;
};

/* Who asks. Without `sees_all`, other users' runs are left out. */
struct history_viewer {
    uint32_t uid;
    bool sees_all;
};
