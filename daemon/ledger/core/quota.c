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

static bool quota_has_room(const struct quota *user, const struct quota *system,
                           enum quota_kind kind, uint64_t amount)
{
    return amount <= limits[kind].user - user->used[kind] &&
           amount <= limits[kind].system - system->used[kind];
}

/* With a `sign` of UINT64_MAX, the sums wrap round, and so it subtracts. */
static void quota_add(struct quota *quota, const struct cost *cost, uint64_t sign)
{
    quota->used[cost->kind] += sign * cost->amount;
    quota->used[QUOTA_IDENTITIES] += sign * cost->identities;
    quota->used[QUOTA_BYTES] += sign * cost->bytes;
}

const char *quota_charge(struct quota *user, struct quota *system, const struct cost *cost)
{
    if (!quota_has_room(user, system, cost->kind, cost->amount))
        return limits[cost->kind].name;
    if (!quota_has_room(user, system, QUOTA_IDENTITIES, cost->identities))
        return limits[QUOTA_IDENTITIES].name;
    if (!quota_has_room(user, system, QUOTA_BYTES, cost->bytes))
        return limits[QUOTA_BYTES].name;
    quota_add(user, cost, 1);
    quota_add(system, cost, 1);
    return NULL;
}

void quota_refund(struct quota *user, struct quota *system, const struct cost *cost)
{
    quota_add(user, cost, UINT64_MAX);
    quota_add(system, cost, UINT64_MAX);
}
