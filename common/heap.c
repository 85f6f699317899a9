#include "common/heap.h"

#include <stdbool.h>
#include <stddef.h>

static struct heap_node *heap_meld(struct heap_node *a, struct heap_node *b)
{
    if (!a || !b)
        return a ? a : b;

    const bool a_first = a->key != b->key ? a->key < b->key : a->tie < b->tie;
    struct heap_node *parent = a_first ? a : b;
    struct heap_node *child = a_first ? b : a;
    child->sibling = parent->child;
    parent->child = child;
    return parent;
}

void heap_push(struct heap_node **root, struct heap_node *node)
{
    node->child = NULL;
    *root = heap_meld(*root, node);
}

/* The root's children are melded in pairs, and then the pairs from the last to the first. */
struct heap_node *heap_pop(struct heap_node **root)
{
    struct heap_node *first = *root;
    struct heap_node *pairs = NULL;

    while (first->child) {
        struct heap_node *a = first->child;
        struct heap_node *b = a->sibling;
        first->child = b ? b->sibling : NULL;
        struct heap_node *pair = heap_meld(a, b);
        pair->sibling = pairs;
        pairs = pair;
    }
    for (*root = NULL; pairs;) {
        struct heap_node *pair = pairs;
        pairs = pair->sibling;
        *root = heap_meld(*root, pair);
    }
    return first;
}
