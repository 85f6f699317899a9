/*
 * How resources that overlap in a block share its bytes, so that each byte counts once. They are
 * taken in the order of extent_compare(), and each gets those of its bytes that no earlier one did.
 */
#pragma once

#include "daemon/ledger/api/records.h"

struct extent {
    uint64_t offset, size;
};

/* The lower offset comes first, and then the larger. The caller breaks ties, oldest first. */
static inline int extent_compare(struct extent a, struct extent b)
{
    return a.offset != b.offset ? compare_u64(a.offset, b.offset) : compare_u64(b.size, a.size);
}

/* What lies past the end of the block is not counted. */
static inline uint64_t extent_end(struct extent extent, uint64_t block_size)
{
    return extent.offset + min_u64(extent.size, excess_u64(block_size, extent.offset));
}

/* Its bytes past `*reach`, which is how far the earlier ones reach, and which moves on. */
static inline uint64_t extent_take(struct extent extent, uint64_t block_size, uint64_t *reach)
{
    const uint64_t from = max_u64(*reach, extent.offset);
    const uint64_t end = extent_end(extent, block_size);

    *reach = max_u64(*reach, end);
    return excess_u64(end, from);
}

static inline struct extent resource_extent(const struct resource *resource)
{
    return (struct extent){resource->placement.offset, resource->record.size};
}

/* Whether it is a buffer over a whole block. Those get no bytes if they are pools. */
static inline bool resource_spans(const struct resource *resource, uint64_t block_size)
{
    return resource->record.type == TYPE_BUFFER && resource->placement.offset == 0 &&
           resource->record.size >= block_size;
}
