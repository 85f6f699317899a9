/* What the ledger keeps for each record. There are millions of them: keep these small. */
#pragma once

#include "common/hash.h"
#include "common/list.h"
#include "common/pool.h"
#include "daemon/ledger/core/change.h"

struct name {
    struct hash_node node;
    struct record *record;
    bool indexed; /* false once a newer name has taken its handle */
    char text[];
};

enum record_kind {
    RECORD_OBJECT,
    RECORD_NAME,
    RECORD_DEVICE,
    RECORD_RESOURCE,
};

#define RECORD_FLAGS_MAX ((1U << 11) - 1)
#define RECORD_IDENTITIES_MAX ((1U << 5) - 1)

struct record {
    uint64_t id;
    struct device *device;
    union {
        struct member *member; /* of a shareable object; else NULL */
        struct name *name;
        struct block *block; /* that a resource lies in; NULL if none, or once that is freed */
    };
    uint64_t handle, size, address, extent;
    uint64_t since;
    uint32_t type;
    uint16_t flags : 11;
    uint16_t identities : 5; /* as charged to the quota */
    int8_t heap;
    uint8_t kind : 2;
    uint8_t slot : POOL_SLOT_BITS;
};

/* A buffer or an image: a record of the kind RECORD_RESOURCE. */
struct resource {
    struct record record;
    struct placement placement;
};

static inline const struct resource *resource_of(const struct record *record)
{
    return container_of(record, const struct resource, record);
}

/* Where a process's records lie. */
struct record_store {
    struct pool plain, resources;
    struct hash blocks;
    uint64_t edition; /* counts the changes to them */
    uint32_t stack;   /* of the record that is being added */
};

/* See record_index.h. A zeroed one is empty. */
struct record_index {
    uint32_t *entries;
    uint32_t capacity, count;
    uint32_t filled; /* by records and by tombstones */
};

/* Bytes by what they are for. Each byte counts once, however many resources cover it. */
struct cover {
    uint64_t bytes[PURPOSE_COUNT];
};

static inline uint64_t cover_total(const struct cover *cover)
{
    uint64_t total = 0;
    for (size_t i = 0; i < PURPOSE_COUNT; i++)
        total += cover->bytes[i];
    return total;
}

/* Over the blocks of one process on one GPU. */
struct block_sums {
    uint64_t count, size;
    uint64_t spanned; /* blocks in which a buffer is passed over */
    struct cover bound;
};
