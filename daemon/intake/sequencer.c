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

static void sequencer_enqueue(struct sequencer *sequencer, struct change_list *list)
{
    list->node.key = list->changes[list->next].time;
    heap_push(&sequencer->queue, &list->node);
}

static struct change_list *sequencer_dequeue(struct sequencer *sequencer)
{
    return container_of(heap_pop(&sequencer->queue), struct change_list, node);
}

void sequencer_push(struct sequencer *sequencer, struct change_list *list)
{
    list->node.tie = sequencer->arrivals++;
    sequencer_enqueue(sequencer, list);
    sequencer->count++;
    sequencer->weight += list->weight;
}

bool sequencer_is_full(const struct sequencer *sequencer)
{
    return sequencer->weight > WEIGHT_MAX;
}

void sequencer_take(struct sequencer *sequencer, struct program_change *taken)
{
    struct change_list *list = sequencer_dequeue(sequencer);

    taken->program = list->program;
    taken->change = list->changes[list->next++];
    if (list->next < list->count) {
        sequencer_enqueue(sequencer, list);
    } else {
        sequencer->count--;
        sequencer->weight -= list->weight;
        free(list);
    }
}

void sequencer_clear(struct sequencer *sequencer)
{
    while (sequencer->queue)
        change_list_free(sequencer_dequeue(sequencer));
    *sequencer = (struct sequencer){0};
}
