/*
 * Puts the changes of all processes in order of time. Without it, one process's allocation could
 * be applied before another's earlier free, and show as a peak that never was.
 */
#pragma once

#include "common/heap.h"
#include "daemon/intake/program.h"

#include <stddef.h>

/* Changes of one program, or with NULL of none, in order of time. */
struct change_list {
    struct program *program;
    struct heap_node node; /* by the time of its next change, and then by order of arrival */
    size_t weight;         /* bytes, details included */
    uint32_t next, count;
    struct change changes[];
};

/* A zeroed one is empty. */
struct sequencer {
    struct heap_node *queue;
    size_t count, weight;
    uint64_t arrivals;
};

struct program_change {
    struct program *program;
    struct change change;
};

/* With room for `capacity` changes, and none in it. NULL without memory. */
struct change_list *change_list_new(struct program *program, size_t capacity);
void change_list_free(struct change_list *list);

/* Takes over a list that is not empty. */
void sequencer_push(struct sequencer *sequencer, struct change_list *list);

/* Whether it holds more than it should, so that changes must be taken before their time. */
bool sequencer_is_full(const struct sequencer *sequencer);

static inline bool sequencer_has_until(const struct sequencer *sequencer, uint64_t until)
{
    return sequencer->queue && sequencer->queue->key <= until;
}

/* Takes out the oldest change, which must exist. The caller frees its detail. */
void sequencer_take(struct sequencer *sequencer, struct program_change *taken);

void sequencer_clear(struct sequencer *sequencer);
