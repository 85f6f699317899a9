/*
 * The naive model: it is told which object each reference is to, which the ledger has to work out,
 * and it counts everything afresh for every question.
 */
#pragma once

#include "tests/daemon/ledger/rig.h"

enum {
    MODEL_MAX = 512
};

struct model_object {
    uint64_t size;
    uint8_t gpu;
    int8_t heap;
    uint64_t id;
    uint64_t files[2];
    bool spilled; /* it is of heap 0, but the kernel has moved it to the host */
};

struct model_reference {
    const struct process *process;
    struct model_object *object;
    struct reference reported;
    bool hidden; /* from the layer: only the kernel knows of it */
};

struct model {
    struct model_object objects[MODEL_MAX];
    size_t object_count;
    struct model_reference references[MODEL_MAX]; /* the live ones */
    size_t reference_count;
};

bool model_is_alive(const struct model *model, const struct model_object *object);

/* With -1, of any GPU or heap. */
uint64_t model_used(const struct model *model, int32_t gpu, int32_t heap);

/* What the members of `group` hold between them, as far as their layers see. */
uint64_t model_group_used(const struct model *model, const struct process_set *group);

enum place model_place(const struct model_object *object);

/* What a process holds on that GPU that lies in that place, and in no other. */
uint64_t model_placed(const struct model *model, const struct process *process, uint32_t gpu,
                      enum place place);

struct sums model_figures(const struct model *model, const struct process *process);
