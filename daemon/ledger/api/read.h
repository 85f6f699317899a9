/*
 * Reads the ledger's figures, which are exact after ledger_settle(). Its structures are its own.
 * A status is a copy, and what it points to is good until the next change. A GPU lasts as long as
 * the ledger, and a process_gpu, which is what one process has on one GPU, as long as its process.
 */
#pragma once

#include "common/figure.h"
#include "daemon/ledger/api/peaks.h"
#include "daemon/ledger/api/records.h"

struct ledger_status {
    const struct meter *used;
    uint64_t records, resources; /* the former: memory and address ranges */
    uint64_t generation;         /* grows with each change to a process or to a GPU's description */
    uint64_t sharing_generation; /* differs whenever shared memory has been matched anew */
    size_t process_count;
    bool has_scanner; /* that has sent a whole sample */
};

struct ledger_status ledger_status(const struct ledger *ledger);

/* ---- Walks. Each function gives the first for NULL, and NULL after the last. ---- */

const struct gpu *ledger_next_gpu(const struct ledger *ledger, const struct gpu *gpu);
const struct process *ledger_next_process(const struct ledger *ledger,
                                          const struct process *process);
const struct process_gpu *process_next_gpu(const struct process *process,
                                           const struct process_gpu *process_gpu);
const struct process_gpu *gpu_next_process(const struct gpu *gpu,
                                           const struct process_gpu *process_gpu);
const struct device *process_next_device(const struct process *process,
                                         const struct device *device);

/* Declares `item`, a `const struct TYPE *`, for each that the function `next` gives of `owner`. */
// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names
#define ledger_walk(type, item, next, owner)                                                       \
    for (const struct type *item = next(owner, NULL); item; item = next(owner, item))
// NOLINTEND(bugprone-macro-parentheses)
#define ledger_for_each_gpu(item, ledger) ledger_walk(gpu, item, ledger_next_gpu, ledger)
#define ledger_for_each_process(item, ledger)                                                      \
    ledger_walk(process, item, ledger_next_process, ledger)
#define process_for_each_gpu(item, process)                                                        \
    ledger_walk(process_gpu, item, process_next_gpu, process)
#define gpu_for_each_process(item, gpu) ledger_walk(process_gpu, item, gpu_next_process, gpu)
#define process_for_each_device(item, process)                                                     \
    ledger_walk(device, item, process_next_device, process)

/* ---- GPUs ---- */

/* What the device itself says, through the scanner. */
struct gpu_totals {
    bool known, asleep;
    uint64_t used, size, reserved; /* of its own memory */
    uint64_t host_used, host_size; /* of the host's memory that it may use; a size of 0: unknown */
    uint64_t machine_size;         /* of the computer's memory; 0: unknown */
    uint64_t read_at;              /* if they were read for an earlier sample; else 0 */
};

/* The memory that can run out: a card's VRAM, or all that a unified GPU may use. */
struct gpu_pool {
    int64_t used, size, reserved; /* by the kernel's count; or FIGURE_UNKNOWN */
};

struct gpu_status {
    uint32_t id;
    const struct gpu_info *info;
    uint64_t generation; /* the ledger's, when `id` or `info` last changed */
    bool seen;           /* a source has told of it since the ledger was made */
    bool retired;        /* it is only a number that another GPU had for a while */
    const struct meter *used, *heaps;
    const uint64_t *budgets; /* of the heaps; 0: unknown */
    struct gpu_totals kernel;
    uint64_t spilled; /* 0 where it is unknown */
    uint64_t allocations, failures;
};

struct gpu_status gpu_status(const struct gpu *gpu);

struct gpu_pool gpu_pool(const struct gpu *gpu);

/* Its `used` as rss, and of that the parts device_local, host and spilled. */
struct figures gpu_figures(const struct gpu *gpu);

/* ---- Processes ---- */

struct process_status {
    const struct totals *totals; /* `incomplete` also once a record has been refused */
    const struct meter *rss;
    const char *source;         /* "driver", "api" or "mixed"; "kernel" if it never had a device */
    uint64_t failures;          /* so far, which can be more than its totals tell yet */
    uint64_t generation;        /* the ledger's, when its figures last changed */
    uint64_t record_generation; /* counts the changes to its records */
    uint64_t sampled_at;        /* the time of its last sample, or 0 */
    size_t record_count, name_count;
    bool has_device;
    bool present;        /* it has a device or sampled memory, so `top` shows it */
    bool incomplete;     /* its totals are, or its last sample was */
    bool internal_known; /* some driver tells of its own memory */
};

struct process_status process_status(const struct process *process);
void *process_owner(const struct process *process);

/* The set that it has in one of its PROCESS_SETS_MAX slots, or NULL. */
struct process_set *process_set_at(const struct process *process, size_t slot);

/* The highest value so far of those figures that have a peak in history, each at its own time. */
struct figures process_peaks(const struct process *process);

/* When the oldest of its sampled figures was read, if that was for an earlier sample; else 0. */
uint64_t process_late_since(const struct process *process);

/* Whether what its layer counts has changed since `time`, or shortly before. */
bool process_layer_changed_since(const struct process *process, uint64_t time);

struct process_gpu_status {
    const struct process *process;
    const struct gpu *gpu;
    const struct meter *rss;
    const struct block_sums *blocks;
    uint64_t other, spilled;                 /* the latter is 0 where it is unknown */
    uint64_t unidentified, unidentified_pss; /* shared memory whose other holders are unknown */
};

struct process_gpu_status process_gpu_status(const struct process_gpu *process_gpu);
struct figures process_gpu_figures(const struct process_gpu *process_gpu);

bool process_gpu_has_device(const struct process_gpu *process_gpu);

/* Whether the process shows on that GPU, for having a device or memory there. */
bool process_gpu_is_current(const struct process_gpu *process_gpu);

/*
 * What the scanner adds to each figure. Sharing or a spill that it finds can make a part negative.
 * All of `spilled` is from the scanner, so that may be FIGURE_UNKNOWN.
 */
struct sampled_part {
    int64_t of[FIGURE_COUNT];
};

struct sampled_part process_gpu_sampled_part(const struct process_gpu *process_gpu);

/* ---- Devices ---- */

struct device_status {
    const struct process_gpu *process_gpu;
    const struct gpu *gpu;
    const struct device_traits *traits;
    uint64_t serial; /* no other device has had it */
};

struct device_status device_status(const struct device *device);

/* By the number that its layer gave it; or NULL. */
struct device *process_find_device(const struct process *process, uint32_t number);

/* The GPU's heap that a device's layer calls `reported`, or HEAP_UNKNOWN. */
int8_t device_heap(const struct device *device, int32_t reported);

/* ---- Groups of processes ---- */

struct group_sum {
    struct figures figures;

    /* Scratch space for ledger_count_shared_once(), which starts as zero. */
    struct group_sum *next;
    const struct charge *charge;
    uint32_t references;     /* that the group has to the object at hand */
    uint64_t largest, layer; /* the largest of those, and the largest that a layer counts */
    uint64_t rss, other;     /* what they add to the plain sum's rss and other */
};

/*
 * Given each group's plain sum, makes every shared object count once in the SUM_ONCE figures.
 * `sums` has the group of each process that is present, in the order of ledger_for_each_process().
 */
void ledger_count_shared_once(struct ledger *ledger, struct group_sum *const *sums);
