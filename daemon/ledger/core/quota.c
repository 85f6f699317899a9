/* Holds each user, and all of them together, to their limits. */
#include "daemon/ledger/core/state.h"

#include <stddef.h>

/* The system's limits stop someone who has many uids from exhausting memory or overflowing sums. */
static const struct {
    const char *name;
    uint64_t user, system;
} limits[QUOTA_COUNT] = {
    [QUOTA_OBJECTS] = {"objects", 2000000, 16000000},
    [QUOTA_BINDINGS] = {"bindings", 2000000, 16000000},
    [QUOTA_IDENTITIES] = {"identities of shareable memory", 2000000, 8000000},
    [QUOTA_NAME_BYTES] = {"bytes of names", 128 << 20, 1024 << 20},
    [QUOTA_RESOURCES] = {"buffers and images", 2000000, 16000000},
    [QUOTA_RESOURCE_NAME_BYTES] = {"bytes of names of buffers and images", 128 << 20, 1024 << 20},
    [QUOTA_DEVICES] = {"devices", 8192, 131072},
    [QUOTA_NEW_GPUS] = {"new GPUs", 64, 1024},
    [QUOTA_BYTES] = {"bytes of GPU memory", QUOTA_USER_BYTES, QUOTA_SYSTEM_BYTES},
};

const char *quota_charge(struct quota *user, struct quota *system, const struct quota *cost)
{
    for (size_t i = 0; i < QUOTA_COUNT; i++)
        if (cost->used[i] > limits[i].user - user->used[i] ||
            cost->used[i] > limits[i].system - system->used[i])
            return limits[i].name;
    for (size_t i = 0; i < QUOTA_COUNT; i++) {
        user->used[i] += cost->used[i];
        system->used[i] += cost->used[i];
    }
    return NULL;
}

void quota_refund(struct quota *user, struct quota *system, const struct quota *cost)
{
    for (size_t i = 0; i < QUOTA_COUNT; i++) {
        user->used[i] -= cost->used[i];
        system->used[i] -= cost->used[i];
    }
}
