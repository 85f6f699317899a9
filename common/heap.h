/*
 * A priority queue whose nodes lie in the caller's own structures, so that nothing can fail. It is
 * a pairing heap, and is held as a pointer to its root, which is NULL when it is empty.
 */
#pragma once

#include <stdint.h>

/* The root has the lowest `key`, and among equal keys the lowest `tie`. */
struct heap_node {
    uint64_t key, tie;
    struct heap_node *child, *sibling;
};

/* The caller has set the node's `key` and `tie`, and leaves them alone until it is popped. */
void heap_push(struct heap_node **root, struct heap_node *node);

/* Takes the root off a heap that is not empty, and returns it. */
struct heap_node *heap_pop(struct heap_node **root);
