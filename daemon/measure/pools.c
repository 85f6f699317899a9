#include "daemon/measure/pools.h"

struct pool_candidate *pool_candidates_add(struct pool_candidates *candidates,
                                           const struct device *device, uint64_t usage,
                                           uint64_t bytes, uint64_t high)
{
    struct pool_candidate *vacant = NULL;

    for (size_t i = 0; i < candidates->count; i++) {
        struct pool_candidate *each = &candidates->all[i];
        if (!each->bytes) {
            vacant = each;
        } else if (each->device == device && each->usage == usage) {
            each->bytes += bytes;
            return each;
        }
    }
    if (!vacant && candidates->count < POOL_CANDIDATES_MAX)
        vacant = &candidates->all[candidates->count++];
    if (vacant)
        *vacant = (struct pool_candidate){device, usage, bytes, .high_without = high};
    return vacant;
}

void pool_candidates_mark(struct pool_candidates *candidates, uint64_t bound, bool is_peak)
{
    for (size_t i = 0; i < candidates->count; i++) {
        struct pool_candidate *each = &candidates->all[i];
        each->high_without = max_u64(each->high_without, bound - each->bytes);
        if (is_peak)
            each->bytes_at_peak = each->bytes;
    }
}

struct pool_candidate *pool_candidates_find_proven(struct pool_candidates *candidates)
{
    for (size_t i = 0; i < candidates->count; i++) {
        struct pool_candidate *each = &candidates->all[i];
        if (each->bytes && device_has_pool_usage(each->device, each->usage))
            return each;
    }
    return NULL;
}
