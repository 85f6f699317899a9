#include "daemon/intake/sequencer.h"

#include <stdlib.h>

/* About 100,000 changes: 0.2 s of ten programs at their highest rate. */
enum {
    WEIGHT_MAX = 8 * 1024 * 1024
};

struct change_run *change_run_new(struct program *program, size_t capacity)
{
    const size_t size = sizeof(struct change_run) + capacity * sizeof(struct change);
    struct change_run *run = malloc(size);
    if (run)
        *run = (struct change_run){.program = program, .weight = size};
    return run;
}

void change_run_free(struct change_run *run)
{
    for (; run && run->next < run->count; run->next++)
        free(run->changes[run->next].detail);
    free(run);
}

static uint64_t run_time(const struct change_run *run)
{
    return run->changes[run->next].time;
}

static struct change_run *heap_meld(struct change_run *a, struct change_run *b)
{
    if (!a || !b)
        return a ? a : b;
    const bool a_first =
        run_time(a) != run_time(b) ? run_time(a) < run_time(b) : a->order < b->order;
    struct change_run *parent = a_first ? a : b;
    struct change_run *child = a_first ? b : a;
    child->sibling = parent->child;
    parent->child = child;
    return parent;
}

/* Takes a run's children from it, as one heap. */
static struct change_run *heap_take_children(struct change_run *run)
{
    struct change_run *pairs = NULL;
    struct change_run *heap = NULL;

    while (run->child) {
        struct change_run *a = run->child;
        struct change_run *b = a->sibling;
        run->child = b ? b->sibling : NULL;
        struct change_run *pair = heap_meld(a, b);
        pair->sibling = pairs;
        pairs = pair;
    }
    while (pairs) {
        struct change_run *pair = pairs;
        pairs = pair->sibling;
        pair->sibling = NULL;
        heap = heap_meld(heap, pair);
    }
    return heap;
}

void sequencer_push(struct sequencer *sequencer, struct change_run *run)
{
    run->order = sequencer->arrivals++;
    sequencer->root = heap_meld(sequencer->root, run);
    sequencer->count++;
    sequencer->weight += run->weight;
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
        struct change_run *run = sequencer->root;
        struct program *program = run->program;
        const struct change change = run->changes[run->next++];

        sequencer->root = heap_take_children(run);
        if (run->next < run->count) {
            sequencer->root = heap_meld(sequencer->root, run);
        } else {
            sequencer->count--;
            sequencer->weight -= run->weight;
            free(run);
        }
        handle(context, program, &change);
        free(change.detail);
    }
}

void sequencer_clear(struct sequencer *sequencer)
{
    while (sequencer->root) {
        struct change_run *run = sequencer->root;
        sequencer->root = heap_take_children(run);
        change_run_free(run);
    }
    *sequencer = (struct sequencer){0};
}
