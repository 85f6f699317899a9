/*
 * The ledger's data. Others read it freely, after ledger_settle(); only this folder changes it,
 * except where a field says so.
 */
#pragma once

#include "common/list.h"
#include "daemon/ledger/core/change.h"
#include "daemon/ledger/core/entry.h"
#include "daemon/ledger/core/quota.h"
#include "daemon/ledger/core/recent_max.h"

enum {
    PROCESS_SETS_MAX = 8,
    PROCESS_DEVICES_MAX = 256,
    SET_GPUS_MAX = 16,
};

/* The class of a heap, or of a region of the kernel's. */
enum place {
    PLACE_UNKNOWN,
    PLACE_DEVICE,
    PLACE_HOST,
    PLACE_COUNT,
};

/* A number of bytes, and its highest value since meter_take_high(). */
struct meter {
    uint64_t value, high;
    bool changed;
};

static inline uint64_t meter_take_high(struct meter *meter)
{
    const uint64_t high = meter->high;
    meter->high = meter->value;
    meter->changed = false;
    return high;
}

/* Peers choose the counts, so sums of them stop at what JSON readers still hold exactly. */
#define COUNT_MAX (UINT64_C(1) << 53)

static inline uint64_t count_add(uint64_t a, uint64_t b)
{
    return min_u64(min_u64(a, COUNT_MAX) + min_u64(b, COUNT_MAX), COUNT_MAX);
}

/* What the device itself says, through the scanner, whose intake sets it. */
struct gpu_totals {
    bool known, asleep;
    uint64_t used, size;
};

struct gpu {
    struct list link;
    uint32_t id;
    struct gpu_info info;
    bool seen;         /* a source has told of it since the ledger was made */
    bool retired;      /* it is only a number that another GPU had for a while */
    bool info_changed; /* for the reader to clear */
    uint32_t devices;
    struct list processes;
    struct meter used, heaps[HEAPS_MAX];
    uint64_t placed[PLACE_COUNT]; /* the parts of `used` */
    uint64_t buffer_bytes;        /* the part that is dma-bufs which the scanner sees */
    uint64_t budgets[HEAPS_MAX];  /* 0: unknown */
    struct gpu_totals kernel;
    uint64_t announced; /* the `used` that subscribers last heard of; theirs to set */
    uint64_t allocations, failures;
};

/* See remainder.h. */
struct remainder {
    uint64_t extra[PLACE_COUNT];   /* private memory that the kernel counts beyond the layer */
    uint64_t overlap[PLACE_COUNT]; /* bytes of the layer's that give way to dma-bufs */
    uint64_t unidentified, unidentified_pss;
    uint8_t unidentified_place;
};

/* One process's figures on one GPU. It lasts as long as the process. */
struct process_gpu {
    struct process_gpu *next;
    struct process *process;
    struct gpu *gpu;
    struct list gpu_link;
    struct meter rss;
    uint64_t pss, shared, internal, estimated, shareable_pss;
    uint64_t placed[PLACE_COUNT]; /* the parts of rss */
    struct block_sums blocks;
    uint64_t new_allocations; /* since the last summary */

    /* The parts of rss, pss and `placed` that only the scanner sees. */
    uint64_t other;
    uint64_t announced; /* the `other` that subscribers last heard of; theirs to set */
    int64_t other_pss, other_placed[PLACE_COUNT];

    /* For holding a sample against the layer. */
    /* The layer's own count, in two parts: what it knows no file of, and the rest. */
    struct recent_max plain, files;
    uint64_t sole[PLACE_COUNT];  /* the part which no other process holds */
    uint64_t yielded;            /* the part which is swapchain images that dma-bufs stand for */
    uint64_t matched, unmatched; /* bytes of its dma-bufs that the layer has too, and has not */
    struct remainder remainder;
    bool measured; /* the last sample had the kernel's count */
    struct list unbalanced_link;
};

/* A set of processes in which shared memory counts once. A zeroed one is empty. */
struct process_set {
    struct meter used, internal, placed[PLACE_COUNT];
    struct {
        const struct gpu *gpu;
        struct meter heaps[HEAPS_MAX];
    } gpus[SET_GPUS_MAX];
    uint64_t last_object; /* the shared object charged to it last */
};

struct device {
    struct list link;
    struct process *process;
    struct process_gpu *process_gpu;
    uint32_t number;
    uint64_t serial;
    uint64_t records; /* on it */
    struct device_traits traits;
    int8_t heaps[HEAPS_MAX]; /* the GPU's heap for each of its own */
    uint8_t place;           /* of memory whose heap is unknown */
    bool located;            /* its layer can say where a GPU is */
};

struct process {
    struct list link;
    struct list changed_link; /* on ledger.changed, until the reader takes it off */
    uint32_t pid, uid;
    struct quota *quota;
    struct record_index records;
    struct hash names;
    struct record_store store;
    struct list devices;
    struct sampled *sampled; /* or NULL */
    struct process_gpu *gpus;
    struct process_gpu *latest_gpu; /* that it allocated on */
    uint64_t unplaced_allocations;  /* told of in its totals, but not yet counted on a GPU */
    uint64_t failures_heard;        /* one by one, which can be before its totals tell of them */
    struct meter rss;
    struct meter placed[PLACE_COUNT], other; /* parts of rss */
    struct totals totals;                    /* `incomplete` also once a record has been refused */
    bool internal_known, used_driver_source, used_api_source; /* by any device it has had */
    bool internal_is_bound;                                   /* likewise */
    bool has_sample; /* the scanner sees it hold something */
    bool sample_incomplete;
    /* Set before its first change; a slot may be emptied at any time. */
    struct process_set *groups[PROCESS_SETS_MAX];
};

enum record_event {
    RECORD_ADDED,
    RECORD_EXPORTED,
    RECORD_ENDING, /* it is about to be removed, and still has its member */
    RECORD_REMOVED
};

/* Called once the figures reflect the event. Any function may be NULL. */
struct ledger_observer {
    void (*on_record)(void *context, const struct record *record, enum record_event event,
                      uint64_t time);
    void (*on_refusal)(void *context, const struct process *process, const char *resource);
    /* A buffer, an image or the name of one was refused, which leaves the totals exact. */
    void (*on_resource_refusal)(void *context, const struct process *process, const char *resource);
    void *context;
};

/* For the `handle` of CHANGE_SCAN_END, which is otherwise the one uid that the scanner covers. */
#define COVERS_ALL UINT64_MAX

struct ledger {
    struct ledger_observer observer;
    struct list processes, changed, gpus;
    struct meter used;
    struct quota quota;
    uint64_t serial;
    uint32_t next_gpu_id;

    uint64_t now; /* the time of the change being applied */

    bool has_scanner; /* that has sent a whole sample */
    uint64_t covers;
    uint32_t sampling; /* not 0: figures are in between two states, and raise no highs */
    struct list unbalanced;
    uint64_t unidentified;

    /* See share group.c. */
    struct hash keys;
    struct pool key_pool, member_pool, share_group_pool;
    struct list unsettled, tombstones;
    uint64_t tombstone_count, tombstone_bytes;
};

/* Keeps peers from choosing keys that collide. Set it before making any ledger. */
extern uint64_t ledger_hash_seed;

static inline struct device *process_find_device(const struct process *process, uint32_t number)
{
    list_for_each (struct device, device, &process->devices, link)
        if (device->number == number)
            return device;
    return NULL;
}

/* Whether `top` shows it. */
static inline bool process_is_present(const struct process *process)
{
    return !list_is_empty(&process->devices) || process->has_sample;
}

/* Whether its `other` is known. */
static inline bool process_is_covered(const struct ledger *ledger, const struct process *process)
{
    return process->has_sample || (ledger->has_scanner && (ledger->covers == COVERS_ALL ||
                                                           ledger->covers == process->uid));
}

static inline uint8_t gpu_place(const struct gpu *gpu, int32_t heap)
{
    return heap == HEAP_UNKNOWN                 ? PLACE_UNKNOWN
           : gpu->info.heaps[heap].device_local ? PLACE_DEVICE
                                                : PLACE_HOST;
}

/* The GPU's heap that a device's layer calls `told`, or HEAP_UNKNOWN. */
static inline int8_t device_heap(const struct device *device, int32_t told)
{
    return (int8_t)(told >= 0 && told < HEAPS_MAX ? device->heaps[told] : HEAP_UNKNOWN);
}

static inline uint8_t device_place(const struct device *device, int32_t heap)
{
    return heap == HEAP_UNKNOWN ? device->place : gpu_place(device->process_gpu->gpu, heap);
}

static inline void ledger_notify(struct ledger *ledger, struct record *record,
                                 enum record_event event, uint64_t time)
{
    if (ledger->observer.on_record)
        ledger->observer.on_record(ledger->observer.context, record, event, time);
}
