/*
 * The ledger's data. Others read it freely, after ledger_settle(); only this folder changes it,
 * except where a field says so.
 */
#pragma once

#include "common/list.h"
#include "daemon/ledger/change.h"
#include "daemon/ledger/entry.h"
#include "daemon/ledger/quota.h"

enum {
    PROCESS_GROUPS_MAX = 8,
    PROCESS_DEVICES_MAX = 256,
    GROUP_GPUS_MAX = 16,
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

struct gpu {
    struct list link;
    uint32_t id;
    struct gpu_info info;
    bool seen;         /* a process has used it since the ledger was made */
    bool info_changed; /* for the reader to clear */
    uint32_t devices;
    struct meter used, heaps[HEAPS_MAX];
    uint64_t announced; /* the `used` that subscribers last heard of; theirs to set */
    uint64_t allocations, failures;
};

/* One process's figures on one GPU. It lasts as long as the process. */
struct stake {
    struct stake *next;
    struct gpu *gpu;
    struct meter rss;
    uint64_t pss, shared, internal, estimated, shareable_pss;
    struct block_sums blocks;
};

/* A set of processes in which shared memory counts once. A zeroed one is empty. */
struct group {
    struct meter used, internal;
    struct {
        const struct gpu *gpu;
        struct meter heaps[HEAPS_MAX];
    } gpus[GROUP_GPUS_MAX];
    uint64_t last_object; /* the shared object charged to it last */
};

struct device {
    struct list link;
    struct process *process;
    struct stake *stake;
    uint32_t number;
    uint64_t serial;
    uint64_t records; /* on it */
    struct device_traits traits;
};

struct process {
    struct list link;
    struct list changed_link; /* on ledger.changed, until the reader takes it off */
    uint32_t pid, uid;
    struct quota *quota;
    struct hash records, names;
    struct record_store store;
    struct list devices;
    struct stake *stakes;
    struct meter rss;
    struct totals totals; /* `incomplete` also once a record has been refused */
    bool internal_known, used_driver_source, used_api_source; /* by any device it has had */
    /* Set before its first change; a slot may be emptied at any time. */
    struct group *groups[PROCESS_GROUPS_MAX];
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

struct ledger {
    struct ledger_observer observer;
    struct list processes, changed, gpus;
    struct meter used;
    struct quota quota;
    uint64_t serial;
    uint32_t next_gpu_id;

    /* See family.c. */
    struct hash keys;
    struct list families, unsettled, ghosts;
    uint64_t ghost_count, ghost_bytes;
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

/* The heap that a device's layer calls `told`, or HEAP_UNKNOWN. */
static inline int8_t device_heap(const struct device *device, int32_t told)
{
    return (int8_t)(told < (int32_t)device->stake->gpu->info.heap_count ? told : HEAP_UNKNOWN);
}

static inline void ledger_notify(struct ledger *ledger, struct record *record,
                                 enum record_event event, uint64_t time)
{
    if (ledger->observer.on_record)
        ledger->observer.on_record(ledger->observer.context, record, event, time);
}
