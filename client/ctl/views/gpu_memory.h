/* What a GPU's figures come to in each class of memory, for the plain view and the interactive. */
#pragma once

#include "query.pb-c.h"

#include <stdbool.h>

struct gpu_memory {
    uint64_t used; /* in the heaps of the class, and what the scanner has found of it */
    uint64_t in_heaps;
    uint64_t size;   /* 0: unknown */
    uint64_t budget; /* 0: unknown */
    size_t heaps;
};

struct gpu_memory gpu_memory_of(const Wire__Gpu *gpu, bool device_local);

/* The part of `used` that is in neither class. */
uint64_t gpu_memory_unplaced(const Wire__Gpu *gpu);

struct gpu_sentence {
    char text[160];
};

/* What the device itself reports, and how much of that no process accounts for; or "". */
struct gpu_sentence gpu_memory_own_figure(const Wire__Gpu *gpu);

/* Its name, which is never empty. */
const char *gpu_memory_name(const Wire__Gpu *gpu);
