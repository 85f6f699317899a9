/* What one user may have in the ledger. docs/security.md lists the limits. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum {
    RESOURCE_OBJECTS,
    RESOURCE_BINDINGS,
    RESOURCE_IDENTITIES, /* ids and files of shareable memory */
    RESOURCE_NAME_BYTES,
    /* Buffers and images have limits of their own, so that they crowd out nothing else. */
    RESOURCE_RESOURCES,
    RESOURCE_RESOURCE_NAME_BYTES,
    RESOURCE_DEVICES,
    RESOURCE_NEW_GPUS, /* never refunded */
    RESOURCE_BYTES,
    RESOURCE_COUNT,
};

#define QUOTA_USER_BYTES (UINT64_C(1) << 53)
#define QUOTA_SYSTEM_BYTES (UINT64_C(1) << 61)

struct quota {
    uint64_t used[RESOURCE_COUNT];
};

/* Takes `cost` from both, or from neither. Returns NULL, or the name of what ran out. */
const char *quota_charge(struct quota *user, struct quota *system, const struct quota *cost);

void quota_refund(struct quota *user, struct quota *system, const struct quota *cost);
