/* What a process tells the ledger, as plain data. Times are nanoseconds on one common clock. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum {
    TEXT_SIZE = 256,
    UUID_SIZE = 16,
    HEAPS_MAX = 16,
    FILES_MAX = 16,
    SPIKES_MAX = 16,
    HEAP_UNKNOWN = -1,
};

enum object_flag {
    OBJECT_COUNTED = 1 << 0, /* it is `size` bytes of memory */
    OBJECT_MAPPED = 1 << 1,  /* it has `extent` bytes of addresses */
    OBJECT_IMPORTED = 1 << 2,
    OBJECT_INTERNAL = 1 << 3,
    OBJECT_ESTIMATED = 1 << 4,
    OBJECT_BOUND_INTERNALLY = 1 << 5, /* Vulkan's INTERNAL_OBJECT flag */
    OBJECT_LEAKED = 1 << 8,
    OBJECT_EXPORTED = 1 << 9,
};

struct sharing {
    uint64_t born;
    bool has_id;
    uint64_t id;
    uint32_t file_count;
    struct {
        uint64_t device, inode;
    } files[];
};

struct gpu_info {
    uint8_t uuid[UUID_SIZE];
    char name[TEXT_SIZE];
    char driver[TEXT_SIZE];
    uint32_t heap_count;
    struct {
        uint64_t size;
        bool device_local;
    } heaps[HEAPS_MAX];
};

struct device_traits {
    uint64_t id_space; /* 0: its ids mean nothing to other devices */
    bool driver_source;
    bool addresses;
    bool internal_known;
    char source_reason[TEXT_SIZE];
};

struct device_info {
    struct gpu_info gpu;
    struct device_traits traits;
};

struct totals {
    uint64_t peak, allocations, failures, leaked, folded;
    bool incomplete;
};

/* The process's totals, and the heights that it reached with records that were never sent. */
struct summary {
    struct totals totals;
    uint64_t spike;
    uint32_t heap_spike_count;
    struct heap_spike {
        uint32_t device, heap;
        uint64_t size;
    } heap_spikes[];
};

enum change_kind {
    CHANGE_OBJECT, /* `sharing` is NULL for private memory */
    CHANGE_NAME,
    CHANGE_DEVICE,
    CHANGE_GONE,
    CHANGE_SUMMARY,
    CHANGE_FAILURE,    /* `count` of them */
    CHANGE_DISCONNECT, /* every record ends */
    CHANGE_EXIT,
};

struct change {
    uint64_t time;
    union {
        uint64_t record;
        uint64_t count;
    };
    uint64_t handle, size, address, extent;
    union {
        void *detail; /* one block, owned by the change; or NULL */
        struct sharing *sharing;
        char *name;
        struct device_info *device_info;
        struct summary *summary;
    };
    uint32_t device, type;
    uint16_t flags;
    int8_t heap;
    uint8_t kind;
};
