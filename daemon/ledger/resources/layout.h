/*
 * The resources of one block in order of offset, and the bytes that they cover. Where several
 * cover a byte, it goes to the first: by offset, then the larger, then the older. Adding, removing
 * and measuring take logarithmic time, however the resources overlap.
 */
#pragma once

#include "daemon/ledger/core/entry.h"

/* Set `size`, and zero the rest. An empty layout holds no memory. */
struct layout {
    struct layout_node *root;
    uint64_t size; /* what lies past it is not counted */
};

/* The resource is borrowed, and must not move or change its place. False without memory. */
bool layout_add(struct layout *layout, struct resource *resource);
void layout_remove(struct layout *layout, const struct resource *resource);
void layout_clear(struct layout *layout);

/* What is covered from `offset` to the end. From 0, it takes constant time. */
struct cover layout_cover(const struct layout *layout, uint64_t offset);

/* Visits the resources in order, each with the bytes that go to it. */
typedef void layout_visitor(void *context, struct resource *resource, uint64_t bytes);
void layout_walk(const struct layout *layout, layout_visitor *visit, void *context);
