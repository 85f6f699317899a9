/* One entry of the layer's table. Its size sets the layer's memory per object: keep it small. */
#pragma once

#include "common/hash.h"
#include "common/list.h"
#include "layer/base/dispatch.h"
#include "report.pb-c.h"

enum record_kind {
    RECORD_MEMORY,   /* key: its memoryObjectId */
    RECORD_RANGE,    /* of an object with memory of its own; key: the driver's handle */
    RECORD_RESOURCE, /* the range of something bound to a VkDeviceMemory; key: likewise */
    RECORD_NAME,
    RECORD_DEVICE,
};

/* Beside the WIRE__FLAG__ bits. */
enum record_state {
    RECORD_BY_HANDLE = 1 << 10, /* in that index */
    RECORD_BY_KEY = 1 << 11,
    RECORD_HELD = 1 << 12,   /* the program has yet to free it */
    RECORD_QUEUED = 1 << 13, /* changed since it was last sent */
    RECORD_SENT = 1 << 14,   /* the daemon knows of it */
    RECORD_DEAD = 1 << 15,
};

enum {
    HEAP_UNKNOWN = UINT8_MAX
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
    /* Owned, and freed with the record. A name or a description never changes. */
    union {
        struct share *share; /* RECORD_MEMORY; NULL if it is private */
        char *name;
        Wire__DeviceInfo *description;
    };
    uint64_t handle; /* as the program knows it, where the layer can tell */
    uint64_t key;
    uint64_t size;
    uint64_t address, extent;
    uint64_t changed;
    VkObjectType type;
    uint16_t flags;
    uint8_t kind;
    uint8_t heap;
};

static inline void record_set(struct record *record, uint32_t flags)
{
    record->flags = (uint16_t)(record->flags | flags);
}

static inline void record_clear(struct record *record, uint32_t flags)
{
    record->flags = (uint16_t)(record->flags & ~flags);
}

static inline struct share *record_share(const struct record *record)
{
    return record->kind == RECORD_MEMORY ? record->share : NULL;
}
