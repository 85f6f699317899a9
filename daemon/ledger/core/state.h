/* The ledger's own structures. The rest of the daemon sees only the headers in api/. */
#pragma once

#include "daemon/ledger/api/ledger.h"
#include "daemon/ledger/api/quota.h"
#include "daemon/ledger/api/sample.h"
#include "daemon/ledger/core/recent_range.h"

enum {
    PROCESS_DEVICES_MAX = 256,
    /* Work that grows with a process's size is done in parts of about so many records. */
    PART_RECORDS = 256,
};

enum record_pool {
    POOL_PLAIN, /* objects and devices */
    POOL_RESOURCES,
    POOL_NAMES,
    POOL_COUNT,
};

struct index_table {
    uint32_t *entries;
    uint32_t capacity;
    uint32_t filled; /* by records and by tombstones */
};

/* See record_index.h. A zeroed one is empty. */
struct record_index {
    struct index_table table;
    struct index_table successor; /* while it is being built */
    uint32_t cleared;             /* of the successor's entries, which comes first */
    uint32_t built;               /* the successor has the records that lie before this place */
    uint32_t count;
};

/* Where a process's records lie. */
struct record_store {
    struct pool pools[POOL_COUNT];
    struct record_index index;
    struct hash names, blocks;
    struct list closed_blocks; /* that still have resources to evict */
    uint64_t generation;       /* counts the changes to them */
    uint32_t stack;            /* of the record that is being added */
};

/* How far the records of a process, or of one of its devices, have been ended. See ending.c. */
struct ending {
    uint32_t stage, cursor;
};

/*
 * Members that are not explained here are explained in the statuses of api/read.h. In each array
 * called `placed`, the bytes of PLACE_SPILLED are among those of PLACE_HOST too.
 */
struct gpu {
    struct list link;
    uint32_t id;
    struct gpu_info info;
    uint64_t generation;
    bool seen, retired;
    uint32_t devices;
    struct list processes;
    struct meter used, heaps[HEAPS_MAX];
    uint64_t placed[PLACE_COUNT]; /* the parts of `used` */
    uint64_t buffer_bytes;        /* the part that is dma-bufs which the scanner sees */
    uint64_t budgets[HEAPS_MAX];  /* 0: unknown */
    struct gpu_totals kernel;
    uint64_t allocations, failures;
};

/* See sampled/remainder.h. */
struct remainder {
    uint64_t extra[PLACE_COUNT];   /* private memory that the kernel counts beyond the layer */
    uint64_t overlap[PLACE_COUNT]; /* bytes of the layer's that give way to dma-bufs */
    /* Bytes of the layer's that do not lie in their heap's place, and where they lie instead. */
    uint64_t moved_from[PLACE_COUNT], moved_to[PLACE_COUNT];
    uint64_t unidentified, unidentified_pss;
    uint8_t unidentified_place;
    bool draws_on_layer; /* it has an overlap or a move, which must shrink with the layer's bytes */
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
    int64_t other_pss;
    uint64_t other_placed[PLACE_COUNT]; /* they can wrap below zero */

    /* For comparing the kernel's count with the layer's, in sampled/remainder.c. */
    struct recent_range without_file; /* the layer's bytes for which it knows no file */
    struct recent_range with_file;    /* and the rest of its bytes */
    uint64_t unshared[PLACE_COUNT];   /* the part of those two that no other process holds */
    uint64_t yielded;   /* swapchain images in `without_file` that count as dma-bufs instead */
    uint64_t matched;   /* bytes of its dma-bufs that the layer counts too */
    uint64_t unmatched; /* and that the layer is not known to count */
    struct recent_range asked[PLACE_COUNT]; /* the layer's bytes again, by their heap's place */
    uint64_t asked_as_buffers[PLACE_COUNT]; /* the part of each that is matched or has yielded */
    struct remainder remainder;
    struct sample_usage usage; /* the kernel's count in the last sample */
    bool measured;             /* that sample had one */
    struct list unbalanced_link;
};

enum {
    POOL_USAGES_MAX = 16
};

struct device {
    struct list link;
    struct process *process;
    struct process_gpu *process_gpu;
    uint32_t number;
    uint64_t serial;
    uint64_t records; /* on it */
    struct device_traits traits;
    int8_t heaps[HEAPS_MAX];               /* the GPU's heap for each of its own */
    uint8_t place;                         /* of memory whose heap is unknown */
    uint64_t pool_usages[POOL_USAGES_MAX]; /* see resources/block.h; 0 after the last */
    bool located;                          /* its layer can say where a GPU is */
};

struct process {
    struct list link;
    struct ledger *ledger;
    void *owner;
    uint64_t generation;
    uint32_t pid, uid;
    struct quota *quota;
    struct record_store store;
    struct ending ending;
    struct list devices;
    struct sampled *sampled; /* or NULL */
    struct process_gpu *gpus;
    struct process_gpu *latest_gpu; /* that it allocated on */
    uint64_t unplaced_allocations;  /* told of in its totals, but not yet counted on a GPU */
    uint64_t failures_heard;        /* one by one, which can be before its totals tell of them */
    struct meter rss;
    struct meter placed[PLACE_COUNT], other; /* parts of rss */
    struct totals totals;                    /* `incomplete` also once a record has been refused */
    bool internal_known, had_driver_source, had_api_source; /* by any device it has had */
    bool internal_is_bound;                                 /* likewise */
    bool has_sample;                                        /* the scanner sees it hold something */
    bool sample_incomplete;
    uint64_t sampled_at;
    struct process_set *sets[PROCESS_SETS_MAX]; /* NULL in a free slot */
    struct group_sum *group;                    /* during ledger_count_shared_once() */
};

struct ledger {
    struct ledger_observer observer;
    struct list processes, gpus, peak_readers;
    size_t process_count;
    uint64_t generation;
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

    /* See sharing/share_group.c. */
    struct hash keys;
    struct pool key_pool, member_pool, share_group_pool;
    struct list unsettled, tombstones;
    uint64_t tombstone_count, tombstone_bytes;
};

/* As process_for_each_gpu(), but for changing them. */
// NOLINTBEGIN(bugprone-macro-parentheses): the argument is a name
#define process_for_each_own_gpu(item, process)                                                    \
    for (struct process_gpu *item = (process)->gpus; item; item = item->next)
// NOLINTEND(bugprone-macro-parentheses)

static inline uint8_t gpu_place(const struct gpu *gpu, int32_t heap)
{
    return heap == HEAP_UNKNOWN                 ? PLACE_UNKNOWN
           : gpu->info.heaps[heap].device_local ? PLACE_DEVICE
                                                : PLACE_HOST;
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

/* To be called before freeing a meter whose peak a reader may be following. */
void peaks_forget_meter(const struct ledger *ledger, const struct meter *meter);

/* What one thing takes of a quota: an `amount` of its own kind, and perhaps of two others. */
struct cost {
    enum quota_kind kind;
    uint64_t amount, identities, bytes;
};

/* Charges `cost` to both quotas, or to neither. Returns NULL, or the name of what ran out. */
const char *quota_charge(struct quota *user, struct quota *system, const struct cost *cost);

void quota_refund(struct quota *user, struct quota *system, const struct cost *cost);

/* The row for dma-bufs that no GPU could be found for. NULL without memory. */
struct gpu *gpus_obtain_unplaced(struct ledger *ledger);

/* Takes in a layer's description, and says which of the GPU's heaps each of its heaps is. */
void gpu_describe(struct ledger *ledger, struct gpu *gpu, const struct gpu_info *info,
                  int8_t heaps[HEAPS_MAX]);
