/* What a process tells the ledger, as plain data. Times are nanoseconds on one common clock. */
#pragma once

#include "common/util.h"

#include <stdbool.h>

enum {
    TEXT_SIZE = 256,
    UUID_SIZE = 16,
    PCI_SIZE = 24,
    HEAPS_MAX = 16,
    FILES_MAX = 16,
    SPIKES_MAX = 16,
    BUDGETS_MAX = 32,
    HEAP_UNKNOWN = -1,
};

/* Where memory lies: the class of a heap, or of a region that the kernel names. */
enum place {
    PLACE_UNKNOWN,
    PLACE_DEVICE,
    PLACE_HOST,
    PLACE_SPILLED, /* on the host, though it was asked for on the device */
    PLACE_COUNT,
};

enum object_flag {
    OBJECT_COUNTED = 1 << 0, /* it is `size` bytes of memory */
    OBJECT_MAPPED = 1 << 1,  /* it has `extent` bytes of addresses */
    OBJECT_IMPORTED = 1 << 2,
    OBJECT_INTERNAL = 1 << 3,
    OBJECT_ESTIMATED = 1 << 4,
    OBJECT_BOUND_INTERNALLY = 1 << 5, /* Vulkan's INTERNAL_OBJECT flag */
    OBJECT_SAMPLED = 1 << 6,          /* only the scanner sees it */
    OBJECT_YIELDED = 1 << 7,          /* a swapchain image that is counted as a sampled dma-buf */
    OBJECT_LEAKED = 1 << 8,
    OBJECT_EXPORTED = 1 << 9,
    OBJECT_RESOURCE = 1 << 10, /* a buffer or an image of `size` bytes, which allocates nothing */
};

/* What a resource is for. Users know it as its kind. */
enum purpose {
    PURPOSE_OTHER,
    PURPOSE_RENDER_TARGETS,
    PURPOSE_TEXTURES,
    PURPOSE_GEOMETRY,
    PURPOSE_SHADER_DATA,
    PURPOSE_ACCELERATION_STRUCTURES,
    PURPOSE_STAGING,
    PURPOSE_COUNT,
};

enum {
    DEPTH_MAX = (1 << 24) - 1
};

/* Where a resource lies in its block, and what it is. */
struct placement {
    uint64_t offset;
    union {
        struct {
            uint32_t format, width; /* these, the height and the depth: of an image */
        };
        uint64_t usage; /* a buffer's flags; 0: not told */
    };
    uint32_t height;
    uint32_t depth : 24;
    uint32_t purpose : 8;
};

struct resource_info {
    uint64_t memory; /* the record of its block; 0: none */
    struct placement placement;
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
    char pci[PCI_SIZE];
    uint64_t drm_primary, drm_render;
    uint64_t model; /* differs when another device or driver takes its place; 0: unknown */
    uint64_t size;  /* of its memory, as the kernel last told it; 0: unknown */
    bool unified;   /* it shares the computer's memory */
    bool located;   /* without a PCI address or DRM node, it is then a software GPU */
    bool unplaced;  /* the row for dma-bufs that no GPU was found for */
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
    bool internal_is_bound;
    bool resources; /* its buffers and images are followed */
    bool untried;   /* a trial of its driver could make that its source */
    char source_reason[TEXT_SIZE];
};

struct device_info {
    struct gpu_info gpu;
    struct device_traits traits;
};

struct totals {
    uint64_t peak, allocations, failures, leaked, folded;
    uint64_t resources_folded;
    bool incomplete;
    bool resources_incomplete; /* some went unrecorded; the other totals stand */
};

/* The process's totals. A spike is the highest rss or use of a heap among folded records. */
struct summary {
    struct totals totals;
    uint64_t spike;
    uint32_t heap_spike_count;
    uint32_t budget_count; /* `heaps` has the spikes, and then the budgets */
    struct heap_size {
        uint32_t device, heap;
        uint64_t size;
    } heaps[];
};

enum change_kind {
    CHANGE_OBJECT, /* a resource has `resource`; memory has `sharing`, unless it is private */
    CHANGE_NAME,
    CHANGE_DEVICE,
    CHANGE_GONE,
    CHANGE_SUMMARY,
    CHANGE_FAILURE,    /* `count` of them */
    CHANGE_DISCONNECT, /* at `time`, or at the latest at `latest`; see ledger_sweep() */
    CHANGE_EXIT,
    CHANGE_SAMPLE,       /* `detail` is a struct sample */
    CHANGE_SCAN_END,     /* of no process; `latest`: when it began */
    CHANGE_SCANNER_GONE, /* of no process */
};

/* For the `handle` of CHANGE_SCAN_END, which is otherwise the one uid that the scanner covers. */
#define COVERS_ALL UINT64_MAX

enum failure_flag {
    FAILURE_SIMULATED = 1 << 0, /* by the layer, so no GPU has run out */
};

enum disconnect_flag {
    DISCONNECT_PARTED = 1 << 0,   /* its last batch had nothing unsent */
    DISCONNECT_LOSSY = 1 << 1,    /* changes are known to be lost */
    DISCONNECT_REPLACED = 1 << 2, /* by a new connection, which tells of its records again */
};

struct change {
    uint64_t time;
    union {
        uint64_t record;
        uint64_t count;
    };
    uint64_t handle, size, extent;
    union {
        uint64_t address;
        uint64_t budget; /* of a failure's heap; 0: unknown */
        uint64_t latest; /* of a disconnect or a scan: see its kind */
    };
    union {
        void *detail; /* one block, owned by the change; or NULL */
        struct sharing *sharing;
        struct resource_info *resource;
        char *name;
        struct device_info *device_info;
        struct summary *summary;
    };
    uint32_t device, type;
    uint32_t stack; /* where an object was made: an id from its layer; 0: not taken */
    uint16_t flags;
    int8_t heap;
    uint8_t kind;
};
