/* What the scanner sees of a process: its dma-bufs, which are objects, and the remainder. */
#pragma once

#include "daemon/ledger/api/sample.h"
#include "daemon/ledger/core/charge.h"

enum {
    SWAPCHAIN_IMAGES_MAX = 64
};

/* A process's descriptors and handles for one dma-buf. */
struct buffer {
    struct dmabuf dmabuf;
    struct charge yielded; /* what was taken off the figures for its swapchain image */
    char text[];
};

/* Made for a process at its first sample, or its first swapchain image. */
struct sampled {
    struct device device; /* for its buffers' records; it is on no list */
    uint32_t count, image_count;
    struct buffer **buffers; /* by inode; an entry is NULL if its buffer has ended since */
    struct record *images[SWAPCHAIN_IMAGES_MAX];
};

/* Replaces what the last sample said. The highs wait for sampled_finish_scan(). */
void sampled_apply(struct ledger *ledger, struct process *process, const struct sample *sample,
                   uint64_t time);
void sampled_finish_scan(struct ledger *ledger);

/* Takes all that is sampled off a process. */
void sampled_clear(struct ledger *ledger, struct process *process, uint64_t time);

/* To be told of the layer's counted records, before the observer is. */
void sampled_on_record(struct ledger *ledger, struct record *record, enum record_event event,
                       uint64_t time);
