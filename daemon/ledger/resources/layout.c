/*
 * A B+ tree whose leaves point to the resources. Each node knows its share: the bytes that go to
 * its resources, given how far its elder siblings reach. Since those all start no later than the
 * node does, what they take from it is one stretch at its start. So the share of a node from any
 * offset on needs one path down: every child after the one that crosses the offset is unaffected.
 */
#include "daemon/ledger/resources/layout.h"

#include <stdlib.h>
#include <string.h>

enum {
    LEAF_ITEMS_MAX = 48,
    INNER_ITEMS_MAX = 16,
    ITEMS_PER_GROWTH = 4,
};

#define FROM_STALE UINT64_MAX

struct layout_node {
    uint64_t start, reach; /* the lowest offset and the highest end below it */
    uint64_t from;         /* where `share` begins: its start, or the reach of its elder siblings */
    struct cover share;
    const struct resource *first;
    uint16_t height;  /* 0: its items are resources; else nodes */
    uint16_t drained; /* how many of its items layout_drain() has been through */
    uint32_t count;
    void *items[];
};

static bool resource_precedes(const struct resource *a, const struct resource *b)
{
    const int order = extent_compare(resource_extent(a), resource_extent(b));

    if (order)
        return order < 0;
    return a->record.since != b->record.since ? a->record.since < b->record.since
                                              : a->record.id < b->record.id;
}

static uint32_t node_limit(const struct layout_node *node)
{
    return node->height ? INNER_ITEMS_MAX : LEAF_ITEMS_MAX;
}

static size_t node_size(uint32_t count)
{
    const size_t room = (count + ITEMS_PER_GROWTH - 1) / ITEMS_PER_GROWTH * ITEMS_PER_GROWTH;
    return sizeof(struct layout_node) + room * sizeof(void *);
}

static struct layout_node *node_new(uint16_t height, void *const *items, uint32_t count)
{
    struct layout_node *node = malloc(node_size(count));
    if (node) {
        memcpy(node, &(struct layout_node){.height = height, .count = count}, sizeof(*node));
        memcpy(node->items, items, count * sizeof(*items));
    }
    return node;
}

/*
 * Returns the node, which may have moved; or NULL without memory, leaving it as it was. With
 * realloc(), one that shrinks would leave a gap too small for any other.
 */
static struct layout_node *node_resize(struct layout_node *node, uint32_t count)
{
    const size_t before = node_size(node->count), after = node_size(count);

    if (after != before) {
        struct layout_node *moved = malloc(after);
        if (!moved)
            return NULL;
        memcpy(moved, node, (size_t)min_u64(before, after));
        free(node);
        node = moved;
    }
    node->count = count;
    return node;
}

/* Returns the node, which may have moved. */
static struct layout_node *node_shrink(struct layout_node *node, uint32_t count)
{
    struct layout_node *smaller = node_resize(node, count);

    node = smaller ? smaller : node;
    node->count = count;
    return node;
}

static struct layout_node *node_insert(struct layout_node *node, uint32_t place, void *item)
{
    node = node_resize(node, node->count + 1);
    if (node) {
        memmove(&node->items[place + 1], &node->items[place],
                (node->count - 1 - place) * sizeof(*node->items));
        node->items[place] = item;
    }
    return node;
}

static struct layout_node *node_erase(struct layout_node *node, uint32_t place)
{
    memmove(&node->items[place], &node->items[place + 1],
            (node->count - 1 - place) * sizeof(*node->items));
    return node_shrink(node, node->count - 1);
}

/* How many of its items begin no later in the order than `resource`. */
static uint32_t node_search(const struct layout_node *node, const struct resource *resource)
{
    uint32_t low = 0;

    for (uint32_t high = node->count; low < high;) {
        const uint32_t middle = (low + high) / 2;
        const struct layout_node *child = node->items[middle];
        if (resource_precedes(resource, node->height ? child->first : node->items[middle]))
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

/* Adds what the node covers from `from` on. */
static void node_measure(const struct layout *layout, const struct layout_node *node, uint64_t from,
                         struct cover *cover)
{
    for (uint32_t i = 0; !node->height && i < node->count; i++) {
        const struct resource *resource = node->items[i];
        cover->bytes[resource->placement.purpose] +=
            extent_take(resource_extent(resource), layout->size, &from);
    }
    for (uint32_t i = 0; node->height && i < node->count; i++) {
        const struct layout_node *child = node->items[i];
        if (child->from >= from)
            for (size_t purpose = 0; purpose < PURPOSE_COUNT; purpose++)
                cover->bytes[purpose] += child->share.bytes[purpose];
        else if (child->reach > from)
            node_measure(layout, child, from, cover);
    }
}

static void node_update_share(const struct layout *layout, struct layout_node *node, uint64_t reach)
{
    const uint64_t from = min_u64(max_u64(reach, node->start), node->reach);

    if (node->from == from)
        return;
    node->from = from;
    node->share = (struct cover){0};
    if (from < node->reach)
        node_measure(layout, node, from, &node->share);
}

/* After its items have changed. Its own share is left for its parent to update. */
static void node_refresh(const struct layout *layout, struct layout_node *node)
{
    uint64_t reach = 0;

    for (uint32_t i = 0; !node->height && i < node->count; i++)
        reach = max_u64(reach, extent_end(resource_extent(node->items[i]), layout->size));
    for (uint32_t i = 0; node->height && i < node->count; i++) {
        struct layout_node *child = node->items[i];
        node_update_share(layout, child, reach);
        reach = max_u64(reach, child->reach);
    }
    node->first = node->height ? ((struct layout_node *)node->items[0])->first : node->items[0];
    node->start = node->first->placement.offset;
    node->reach = reach;
    node->from = FROM_STALE;
}

/* Cuts a child in two. Returns the parent, which may have moved; or NULL, with nothing done. */
static struct layout_node *node_split_child(const struct layout *layout, struct layout_node *parent,
                                            uint32_t place)
{
    struct layout_node *elder = parent->items[place];
    const uint32_t kept = elder->count / 2;
    struct layout_node *younger = node_new(elder->height, &elder->items[kept], elder->count - kept);

    parent = younger ? node_insert(parent, place + 1, younger) : NULL;
    if (!parent) {
        free(younger);
        return NULL;
    }
    parent->items[place] = elder = node_shrink(elder, kept);
    node_refresh(layout, elder);
    node_refresh(layout, younger);
    return parent;
}

/* Joins a child with the next one, if they have become small. Returns the parent. */
static struct layout_node *node_join_children(const struct layout *layout,
                                              struct layout_node *parent, uint32_t place)
{
    struct layout_node *elder = parent->items[place];
    struct layout_node *younger = parent->items[place + 1];
    const uint32_t kept = elder->count;

    if (kept + younger->count > node_limit(elder) * 3 / 4)
        return parent;
    elder = node_resize(elder, kept + younger->count);
    if (!elder)
        return parent;
    memcpy(&elder->items[kept], younger->items, younger->count * sizeof(*younger->items));
    free(younger);
    node_refresh(layout, elder);
    parent->items[place] = elder;
    return node_erase(parent, place + 1);
}

static uint32_t node_route(const struct layout_node *node, const struct resource *resource)
{
    const uint32_t place = node_search(node, resource);
    return place ? place - 1 : 0;
}

/* The node has room. Full ones are split on the way down, so a failure leaves a sound tree. */
static struct layout_node *node_add(const struct layout *layout, struct layout_node *node,
                                    struct resource *resource, bool *added)
{
    struct layout_node *grown = node;

    if (node->height) {
        uint32_t place = node_route(node, resource);
        const struct layout_node *child = node->items[place];
        if (child->count == node_limit(child) && (grown = node_split_child(layout, node, place)))
            place = node_route(grown, resource);
        if (grown)
            grown->items[place] = node_add(layout, grown->items[place], resource, added);
    } else {
        grown = node_insert(node, node_search(node, resource), resource);
        *added = grown != NULL;
    }
    node = grown ? grown : node;
    node_refresh(layout, node);
    return node;
}

/* Returns the node, or NULL if that was its last resource. */
static struct layout_node *node_remove(const struct layout *layout, struct layout_node *node,
                                       const struct resource *resource)
{
    const uint32_t place = node_route(node, resource);
    struct layout_node *child =
        node->height ? node_remove(layout, node->items[place], resource) : NULL;

    if (child) {
        node->items[place] = child;
        if (node->count > 1)
            node = node_join_children(layout, node, place ? place - 1 : 0);
    } else if (node->count > 1) {
        node = node_erase(node, place);
    } else {
        free(node);
        return NULL;
    }
    node_refresh(layout, node);
    return node;
}

/* Takes `root` as the tree, less any top that has but one child. */
static void layout_set_root(struct layout *layout, struct layout_node *root)
{
    while (root && root->height && root->count == 1) {
        struct layout_node *child = root->items[0];
        free(root);
        root = child;
    }
    layout->root = root;
    if (root)
        node_update_share(layout, root, 0);
}

bool layout_add(struct layout *layout, struct resource *resource)
{
    struct layout_node *root = layout->root;
    bool added = !root;

    if (!root)
        root = node_new(0, (void *[]){resource}, 1);
    else if (root->count == node_limit(root))
        root = node_new((uint16_t)(root->height + 1), (void *[]){root}, 1);
    if (!root)
        return false;

    if (added)
        node_refresh(layout, root);
    else
        root = node_add(layout, root, resource, &added);
    layout_set_root(layout, root);
    return added;
}

void layout_remove(struct layout *layout, const struct resource *resource)
{
    layout_set_root(layout, node_remove(layout, layout->root, resource));
}

/* Returns whether it has emptied the node, and freed it. It never stops inside a leaf. */
static bool node_drain(struct layout *layout, struct layout_node *node, uint32_t *left,
                       resource_visitor *visit, void *context)
{
    for (; node->drained < node->count; node->drained++) {
        void *item = node->items[node->drained];
        if (!node->height)
            visit(context, item, extent_take(resource_extent(item), layout->size, &layout->reach));
        else if (!*left || !node_drain(layout, item, left, visit, context))
            return false;
    }
    *left -= (uint32_t)min_u64(*left, node->count);
    free(node);
    return true;
}

bool layout_drain(struct layout *layout, uint32_t *left, resource_visitor *visit, void *context)
{
    if (layout->root && node_drain(layout, layout->root, left, visit, context))
        layout->root = NULL;
    return !layout->root;
}

struct cover layout_cover(const struct layout *layout, uint64_t offset)
{
    struct cover cover = {0};

    if (layout->root && offset <= layout->root->start)
        return layout->root->share;
    if (layout->root)
        node_measure(layout, layout->root, offset, &cover);
    return cover;
}

static void node_walk(const struct layout *layout, const struct layout_node *node, uint64_t *reach,
                      resource_visitor *visit, void *context)
{
    for (uint32_t i = 0; i < node->count; i++) {
        if (node->height)
            node_walk(layout, node->items[i], reach, visit, context);
        else
            visit(context, node->items[i],
                  extent_take(resource_extent(node->items[i]), layout->size, reach));
    }
}

void layout_walk(const struct layout *layout, uint64_t reach, resource_visitor *visit,
                 void *context)
{
    if (layout->root)
        node_walk(layout, layout->root, &reach, visit, context);
}
