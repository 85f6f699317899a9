/*
 * Buffers that may yet turn out to be pools. One that spans its block counts as bound until its
 * device has had a pool with the same usage flags. The highest bound bytes until then were too
 * high, so for each such usage this keeps what they would have been without it.
 */
#pragma once

#include "daemon/ledger/api/records.h"

enum {
    POOL_CANDIDATES_MAX = 64 /* further ones stay counted as bound */
};

struct pool_candidate {
    const struct device *device;
    uint64_t usage;
    uint64_t bytes; /* that such buffers cover now. 0: this entry is free */
    uint64_t bytes_at_peak;
    uint64_t high_without;
};

/* A zeroed one is empty. */
struct pool_candidates {
    size_t count; /* no later entry is in use */
    struct pool_candidate all[POOL_CANDIDATES_MAX];
};

/* `high` is the most bound bytes so far. Returns the entry that has the bytes, or NULL. */
struct pool_candidate *pool_candidates_add(struct pool_candidates *candidates,
                                           const struct device *device, uint64_t usage,
                                           uint64_t bytes, uint64_t high);

/* For each moment. `bound` includes the candidates' bytes. */
void pool_candidates_mark(struct pool_candidates *candidates, uint64_t bound, bool is_peak);

/* One that has turned out to be a pool, or NULL. */
struct pool_candidate *pool_candidates_find_proven(struct pool_candidates *candidates);
