#include "daemon/intake/sequencer.h"

#include <stdlib.h>

/* About 100,000 changes: 0.2 s of ten programs at their highest rate. */
enum {
    WEIGHT_MAX = 8 * 1024 * 1024
};

struct change_list *change_list_new(struct program *program, size_t capacity)
{
    const size_t size = sizeof(struct change_list) + capacity * sizeof(struct change);
    struct change_list *list = malloc(size);
    if (list)
        *list = (struct change_list){.program = program, .weight = size};
    return list;
}

void change_list_free(struct change_list *list)
{
    for (; list && list->next < list->count; list->next++)
        free(list->changes[list->next].detail);
    free(list);
}

static uint64_t run_time(const struct change_list *list)
{
    return list->changes[list->next].time;
}

static struct change_list *heap_meld(struct change_list *a, struct change_list *b)
{
    if (!a || !b)
        return a ? a : b;
    const bool a_first =
        run_time(a) != run_time(b) ? run_time(a) < run_time(b) : a->order < b->order;
    struct change_list *parent = a_first ? a : b;
    struct change_list *child = a_first ? b : a;
    child->sibling = parent->child;
    parent->child = child;
    return parent;
}

/* Takes a run's children from it, as one heap. */
static struct change_list *heap_take_children(struct change_list *list)
{
    struct change_list *pairs = NULL;
    struct change_list *heap = NULL;

    while (list->child) {
        struct change_list *a = list->child;
        struct change_list *b = a->sibling;
        list->child = b ? b->sibling : NULL;
        struct change_list *pair = heap_meld(a, b);
        pair->sibling = pairs;
        pairs = pair;
    }
    while (pairs) {
        struct change_list *pair = pairs;
        pairs = pair->sibling;
        pair->sibling = NULL;
        heap = heap_meld(heap, pair);
    }
    return heap;
}

void sequencer_push(struct sequencer *sequencer, struct change_list *list)
{
    list->order = sequencer->arrivals++;
    sequencer->root = heap_meld(sequencer->root, list);
    sequencer->count++;
    sequencer->weight += list->weight;
}

bool sequencer_is_full(const struct sequencer *sequencer)
{
    return sequencer->weight > WEIGHT_MAX;
}

void sequencer_release(struct sequencer *sequencer, uint64_t until, change_handler *handle,
                       void *context)
{
    while (sequencer->root &&
           (run_time(sequencer->root) <= until || sequencer_is_full(sequencer))) {
        struct change_list *list = sequencer->root;
        struct program *program = list->program;
        const struct change change = list->changes[list->next++];

        sequencer->root = heap_take_children(list);
        if (list->next < list->count) {
            sequencer->root = heap_meld(sequencer->root, list);
        } else {
            sequencer->count--;
            sequencer->weight -= list->weight;
            free(list);
        }
        handle(context, program, &change);
        free(change.detail);
    }
}

void sequencer_clear(struct sequencer *sequencer)
{
    while (sequencer->root) {
        struct change_list *list = sequencer->root;
        sequencer->root = heap_take_children(list);
        change_list_free(list);
    }
    *sequencer = (struct sequencer){0};
}
