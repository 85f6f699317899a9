/* What a GPU's figures come to in each kind of memory, for the plain view and the interactive. */
#pragma once

#include "query.pb-c.h"

#include <stdbool.h>

enum memory_kind {
    MEMORY_DEVICE_LOCAL,
    MEMORY_HOST,
    MEMORY_POOL, /* both as one, on a GPU that shares the computer's memory */
};

struct gpu_memory {
    uint64_t used;     /* what processes have there */
    uint64_t rest;     /* what the device has in use there besides */
    uint64_t in_heaps; /* what Vulkan programs have asked of its heaps, wherever that lies */
    uint64_t size;     /* 0: unknown */
    uint64_t budget;   /* 0: unknown */
    size_t heaps;
};

/* With the device's own size, or in a pool, `used` and `rest` together never pass `size`. */
struct gpu_memory gpu_memory_of(const Wire__Gpu *gpu, enum memory_kind kind);

/* The memory that can run out: its VRAM, or its pool. */
struct gpu_memory gpu_memory_main(const Wire__Gpu *gpu);

uint64_t gpu_memory_spilled(const Wire__Gpu *gpu);

struct gpu_sentence {
    char text[160];
};

/* What the device itself reports, and how much of that no process accounts for; or "". */
struct gpu_sentence gpu_memory_own_figure(const Wire__Gpu *gpu, const char *mark);

/* For the row of dma-bufs that no GPU could be found for. */
struct gpu_sentence gpu_memory_unplaced(const Wire__Gpu *row);

/* For the dma-bufs that no process holds; "" if there are none, or they are unknown. */
struct gpu_sentence gpu_memory_unheld(const Wire__Snapshot *snapshot);

/* Why those are unknown, as a clause. */
const char *gpu_memory_why_unheld_is_unknown(const Wire__Snapshot *snapshot);

/* Its name, which is never empty. */
const char *gpu_memory_name(const Wire__Gpu *gpu);
