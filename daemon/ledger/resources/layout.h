/*
 * The resources of one block in order of offset, and the bytes that they cover. Adding, removing
 * and measuring take logarithmic time, however the resources overlap (see api/overlap.h).
 */
#pragma once

#include "daemon/ledger/api/overlap.h"

/* Set `size`, and zero the rest. An empty layout holds no memory. */
struct layout {
    struct layout_node *root;
    uint64_t size;  /* what lies past it is not counted */
    uint64_t reach; /* of the resources that have been drained */
};

/* The resource is borrowed, and must not move or change its place. False without memory. */
bool layout_add(struct layout *layout, struct resource *resource);
void layout_remove(struct layout *layout, const struct resource *resource);

/*
 * Takes out about `*left` resources, which it counts down, and visits them as layout_walk() does.
 * Returns whether it is empty. Until it is, the layout is fit for nothing else.
 */
bool layout_drain(struct layout *layout, uint32_t *left, resource_visitor *visit, void *context);

/* What is covered from `offset` to the end. From 0, it takes constant time. */
struct cover layout_cover(const struct layout *layout, uint64_t offset);

/* Visits the resources in order, each with the bytes that go to it. None before `reach` do. */
void layout_walk(const struct layout *layout, uint64_t reach, resource_visitor *visit,
                 void *context);
