/* The one place where bytes are added to the figures, and taken off again. */
#pragma once

#include "daemon/ledger/core/state.h"

/* What one reference contributes. */
struct charge {
    struct process_gpu *process_gpu; /* NULL: nothing */
    uint64_t object_size;            /* as it counts in `used` */
    /* That size going by the layers alone. For a sampled dma-buf: what its layer counts of it. */
    uint64_t layer_size;
    uint64_t rss, pss;
    uint16_t flags; /* of its record */
    int8_t heap;
    uint8_t place;       /* where it lies */
    uint8_t layer_place; /* where its heap is */
    uint8_t sets;        /* the process's sets in which the object counts through it, as bits */
    bool carries : 1;    /* it is the one reference through which the object counts in `used` */
    bool shareable : 1;
    bool shared : 1;
    bool has_file : 1;
    bool is_buffer : 1; /* the scanner sees its object */
    bool anonymous : 1; /* it is sampled, and no object at all */
    bool yields : 1;    /* it undoes, or redoes, the charge of a swapchain image */
};

/* Of a record that is no member of a share group. */
struct charge charge_of_private(const struct record *record);

void charge_add(struct ledger *ledger, struct process *process, const struct charge *charge);
void charge_remove(struct ledger *ledger, struct process *process, const struct charge *charge);

/* Adds bytes to one place alone, or with a wrapped number takes them off. It makes no peak. */
void charge_move(struct ledger *ledger, struct process_gpu *process_gpu, uint8_t place,
                 uint64_t bytes);

/* Raises the highs of the system, its GPUs and its processes to their values. */
void charge_raise_all(struct ledger *ledger);

/* Likewise for one process_gpu and what it is part of, leaving out its `other`. */
void charge_raise_layer(struct ledger *ledger, struct process_gpu *process_gpu);

/* Raises the highs to what a process reached with records that were never sent. */
void charge_spikes(struct ledger *ledger, struct process *process, const struct summary *summary);

/* Makes it if need be. NULL without memory. */
struct process_gpu *process_gpu_obtain(struct process *process, struct gpu *gpu);

static inline void charge_mark_changed(struct ledger *ledger, struct process *process)
{
    process->generation = ++ledger->generation;
}

/* Adds `bytes`, which may have wrapped round to take some off, to one set alone. */
void charge_set(struct process_set *set, const struct charge *charge, uint64_t bytes);
