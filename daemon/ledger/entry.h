/* What the ledger keeps for each record. */
#pragma once

#include "common/hash.h"

#include <stdbool.h>

struct name {
    struct hash_node node;
    struct record *record;
    bool indexed; /* false once a newer name has taken its handle */
    char text[];
};

enum record_kind {
    RECORD_OBJECT,
    RECORD_NAME,
    RECORD_DEVICE
};

struct record {
    struct hash_node node;
    uint64_t id;
    struct device *device;
    union {
        struct member *member; /* of a shareable object; else NULL */
        struct name *name;
    };
    uint64_t handle, size, address, extent;
    uint64_t since;
    uint32_t type;
    uint16_t flags;
    int8_t heap;
    uint8_t kind;
    uint8_t identities; /* as charged to the quota */
};
