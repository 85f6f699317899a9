/*
 * The bound pages of a sparse buffer or image. Each piece, which is a range of pages that lie
 * together in one block, has a resource's record of its own, with the handle of the whole.
 */
#pragma once

#include "layer/table/record.h"

enum {
    SPARSE_ASPECTS_MAX = 4
};

struct sparse {
    struct hash pieces;
    /* Of an image: the bytes of a tile, and the pixels that it covers in each aspect. */
    uint64_t tile_size;
    uint32_t aspect_count;
    VkSparseImageMemoryRequirements aspects[SPARSE_ASPECTS_MAX];
};

/* Bytes of a sparse resource. */
struct sparse_range {
    uint64_t row; /* 0: of the resource as a whole; else, any number for one row of its tiles */
    uint64_t start, size;
};

/* NULL without memory. Needs no lock. */
struct sparse *sparse_new(void);

/* Binds a range to `block` from `offset` on, in place of what it had. With NULL, unbinds it. */
void sparse_bind(const struct record *resource, struct sparse_range range, struct record *block,
                 uint64_t offset);

/* Ends all pieces, as leaked if the resource is, and frees `resource->sparse`. */
void sparse_end(struct record *resource);
