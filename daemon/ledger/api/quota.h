/* What one user has in the ledger. docs/security.md lists the limits. */
#pragma once

#include <stdint.h>

enum quota_kind {
    QUOTA_OBJECTS,
    QUOTA_BINDINGS,
    QUOTA_IDENTITIES, /* ids and files of shareable memory */
    QUOTA_NAME_BYTES,
    /* Buffers and images have limits of their own, so that they crowd out nothing else. */
    QUOTA_RESOURCES,
    QUOTA_RESOURCE_NAME_BYTES,
    QUOTA_DEVICES,
    QUOTA_NEW_GPUS, /* never refunded */
    QUOTA_BYTES,
    QUOTA_COUNT,
};

#define QUOTA_USER_BYTES (UINT64_C(1) << 53)
#define QUOTA_SYSTEM_BYTES (UINT64_C(1) << 61)

/* A zeroed one is unused. */
struct quota {
    uint64_t used[QUOTA_COUNT];
};
