/* One entry of the layer's table. Its size sets the layer's memory per object: keep it small. */
#pragma once

#include "common/hash.h"
#include "common/list.h"
#include "layer/base/dispatch.h"
#include "report.pb-c.h"

enum record_kind {
    RECORD_MEMORY, /* key: its memoryObjectId */
    RECORD_RANGE,  /* of an object with memory of its own; key: the driver's handle */
    RECORD_DEVICE,
    /* The rest are details: they allocate nothing. */
    RECORD_NAME,
    /* Of an object that lies in another's memory, if no resource has it; key: as RECORD_RANGE. */
    RECORD_PLACED_RANGE,
    /* Resources. One is sent only once it is bound. */
    RECORD_BUFFER,
    RECORD_IMAGE,
    RECORD_VIDEO_SESSION, /* one for each piece of memory that it is bound to */
};

/* Beside the WIRE__FLAG__ bits that a record keeps. */
enum record_state {
    RECORD_LINGERING = 1 << 6,  /* on its device's list of that name */
    RECORD_FREED = 1 << 7,      /* freed, but resources still know it by its address */
    RECORD_BY_HANDLE = 1 << 10, /* in that index */
    RECORD_BY_KEY = 1 << 11,
    RECORD_HELD = 1 << 12,   /* the program has yet to free it */
    RECORD_QUEUED = 1 << 13, /* changed since it was last sent */
    RECORD_SENT = 1 << 14,   /* the daemon knows of it */
    RECORD_DEAD = 1 << 15,   /* ended, or a spare */
};

enum {
    HEAP_UNKNOWN = UINT8_MAX,
    RECORD_OFFSET_BITS = 56,
};

struct record {
    struct list queue;
    /* A dead record is in no index, so it reuses the links. */
    union {
        struct hash_node by_handle;
        struct record *next_dead;
    };
    union {
        struct hash_node by_key;
        uint64_t died;
    };
    struct device *device;
    union {
        /* Owned, and freed with the record. A name or a description never changes. */
        struct share *share; /* RECORD_MEMORY; NULL if it is private */
        char *name;
        Wire__DeviceInfo *description;
        struct sparse *sparse; /* a sparse resource, which is never bound as a whole */

        struct record *block; /* a bound resource's memory */
        struct record *next_lingering;
    };
    uint64_t handle; /* as the program knows it, where the layer can tell */
    uint64_t size;
    uint64_t address, extent;
    uint64_t changed;
    /* In each union, the members after the first are a resource's. */
    union {
        uint64_t key;
        struct {
            uint64_t offset : RECORD_OFFSET_BITS;
            uint64_t purpose : 8; /* a Wire__ResourceKind */
        };
    };
    union {
        struct {
            VkObjectType type;
            uint32_t resource_count; /* the resources whose `block` this is */
        };
        struct {
            VkFormat format;
            uint16_t last_x, last_y; /* of an image's pixels */
        };
        uint64_t usage; /* a buffer's flags; 0 if it is sparse, and so no pool */
    };
    union {
        struct {
            uint8_t heap;
            union {
                bool host_visible; /* RECORD_MEMORY */
                bool shared;       /* RECORD_RANGE; see binding.c */
            };
        };
        uint16_t last_z;
    };
    uint16_t flags;
    uint16_t stack; /* see stack.h */
    uint8_t kind;
    uint8_t slot; /* in its device's pool */
};

_Static_assert(sizeof(struct record) <= 112, "with its hash buckets, it must fit in 128 bytes");

static inline uint8_t device_heap_of_type(const struct device *device, uint32_t type)
{
    if (type >= device->memory.memoryTypeCount ||
        device->memory.memoryTypes[type].heapIndex >= VK_MAX_MEMORY_HEAPS)
        return HEAP_UNKNOWN;
    return (uint8_t)device->memory.memoryTypes[type].heapIndex;
}

static inline void record_set(struct record *record, uint32_t flags)
{
    record->flags = (uint16_t)(record->flags | flags);
}

static inline void record_clear(struct record *record, uint32_t flags)
{
    record->flags = (uint16_t)(record->flags & ~flags);
}

static inline bool record_is_detail(const struct record *record)
{
    return record->kind >= RECORD_NAME;
}

static inline bool record_is_resource(const struct record *record)
{
    return record->kind >= RECORD_BUFFER;
}

/* False for a resource that is not bound. */
static inline bool record_is_journalled(const struct record *record)
{
    return record->flags & (RECORD_QUEUED | RECORD_SENT);
}

static inline struct share *record_share(const struct record *record)
{
    return record->kind == RECORD_MEMORY ? record->share : NULL;
}

/* Puts a resource at `offset` in a block. */
static inline void record_place(struct record *record, struct record *block, uint64_t offset)
{
    record->block = block;
    record->offset = offset & ((UINT64_C(1) << RECORD_OFFSET_BITS) - 1);
    block->resource_count++;
}
