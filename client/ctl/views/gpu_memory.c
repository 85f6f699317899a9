#include "client/ctl/views/gpu_memory.h"

#include "client/ctl/views/column.h"
#include "common/util.h"

#include <stdio.h>

struct gpu_memory gpu_memory_of(const Wire__Gpu *gpu, bool device_local)
{
    const Wire__Bytes *total = device_local ? gpu->device_local : gpu->host;
    struct gpu_memory memory = {0};
    bool budgeted = true;

    for (size_t i = 0; i < gpu->n_heaps; i++) {
        const Wire__Heap *heap = gpu->heaps[i];
        if ((bool)heap->device_local != device_local)
            continue;
        memory.heaps++;
        memory.in_heaps += heap->used;
        memory.size += heap->size;
        memory.budget += heap->budget;
        budgeted &= heap->budget > 0;
    }
    memory.used = max_u64(total ? total->value : 0, memory.in_heaps);
    if (!budgeted)
        memory.budget = 0;
    if (!memory.size && device_local && gpu->kernel_size)
        memory.size = gpu->kernel_size->value;
    return memory;
}

uint64_t gpu_memory_unplaced(const Wire__Gpu *gpu)
{
    const uint64_t placed = gpu_memory_of(gpu, true).used + gpu_memory_of(gpu, false).used;
    return excess_u64(gpu->used, placed);
}

struct gpu_sentence gpu_memory_own_figure(const Wire__Gpu *gpu)
{
    struct gpu_sentence sentence = {""};
    struct formatted rest = {""};

    if (gpu->unaccounted)
        rest = format_text(", %s in no process", format_size(gpu->unaccounted->value).text);
    if (gpu->kernel_used)
        snprintf(sentence.text, sizeof(sentence.text), "the device reports " MARK_SAMPLED "%.16s%s",
                 format_size(gpu->kernel_used->value).text, rest.text);
    return sentence;
}

const char *gpu_memory_name(const Wire__Gpu *gpu)
{
    if (gpu->unplaced)
        return "dma-bufs of no known GPU";
    return *gpu->name ? gpu->name : *gpu->driver ? gpu->driver : "unnamed";
}
