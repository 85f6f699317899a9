#include "client/ctl/views/gpu_memory.h"

#include "common/format.h"
#include "common/util.h"

#include <stdio.h>

static uint64_t bytes_or(const Wire__Bytes *bytes, uint64_t otherwise)
{
    return bytes ? bytes->value : otherwise;
}

struct gpu_memory gpu_memory_of(const Wire__Gpu *gpu, enum memory_kind kind)
{
    struct gpu_memory memory = {0};
    bool budgeted = true;

    for (size_t i = 0; i < gpu->n_heaps; i++) {
        const Wire__Heap *heap = gpu->heaps[i];
        if (kind != MEMORY_POOL && (bool)heap->device_local != (kind == MEMORY_DEVICE_LOCAL))
            continue;
        memory.heaps++;
        memory.in_heaps += heap->used;
        memory.size += heap->size;
        memory.budget += heap->budget;
        budgeted &= heap->budget > 0;
    }
    if (!budgeted)
        memory.budget = 0;
    memory.used = kind == MEMORY_POOL   ? gpu->used
                  : kind == MEMORY_HOST ? bytes_or(gpu->host, memory.in_heaps)
                                        : bytes_or(gpu->device_local, memory.in_heaps);
    if (kind == MEMORY_HOST)
        return memory;

    memory.rest = bytes_or(gpu->unaccounted, 0);
    memory.size = bytes_or(gpu->kernel_size, memory.size);
    /* Between two samples, what has been asked for can be more than there is. */
    if (memory.size && (gpu->kernel_size || kind == MEMORY_POOL)) {
        memory.used = min_u64(memory.used, memory.size);
        memory.rest = min_u64(memory.rest, memory.size - memory.used);
    }
    return memory;
}

struct gpu_memory gpu_memory_main(const Wire__Gpu *gpu)
{
    return gpu_memory_of(gpu, gpu->unified ? MEMORY_POOL : MEMORY_DEVICE_LOCAL);
}

uint64_t gpu_memory_spilled(const Wire__Gpu *gpu)
{
    return bytes_or(gpu->spilled, 0);
}

struct gpu_sentence gpu_memory_own_figure(const Wire__Gpu *gpu, const char *mark)
{
    struct gpu_sentence sentence = {""};
    struct formatted rest = {""};

    if (gpu->unaccounted)
        rest = format_text(", %s in no process", format_size(gpu->unaccounted->value).text);
    if (gpu->kernel_used)
        snprintf(sentence.text, sizeof(sentence.text), "the device reports %s%.16s%s", mark,
                 format_size(gpu->kernel_used->value).text, rest.text);
    return sentence;
}

struct gpu_sentence gpu_memory_unplaced(const Wire__Gpu *row)
{
    struct gpu_sentence sentence;

    snprintf(sentence.text, sizeof(sentence.text), "Shared buffers on no known GPU take %.16s.",
             format_size(row->used).text);
    return sentence;
}

struct gpu_sentence gpu_memory_unheld(const Wire__Snapshot *snapshot)
{
    struct gpu_sentence sentence = {""};

    if (snapshot->unheld && snapshot->unheld->size)
        snprintf(sentence.text, sizeof(sentence.text),
                 "Shared buffers in no process take another %.16s.",
                 format_size(snapshot->unheld->size).text);
    return sentence;
}

const char *gpu_memory_why_unheld_is_unknown(const Wire__Snapshot *snapshot)
{
    if (!snapshot->scanner)
        return "the scanner is not running";
    if (!snapshot->scanner->status)
        return "the scanner or the daemon is older than version 1.2";

    switch (snapshot->scanner->status->unheld) {
    case WIRE__UNHELD_STATE__UNHELD_STATE_UNLISTED:
        return "the scanner can list all dma-bufs neither through BPF nor from debugfs";
    case WIRE__UNHELD_STATE__UNHELD_STATE_PARTIAL:
        return "the scanner covers only one user's or one container's processes";
    case WIRE__UNHELD_STATE__UNHELD_STATE_NO_HANDLES:
        return "without BPF, the scanner cannot see which dma-bufs a GPU's clients hold";
    default:
        return "something that the scanner reads is late, or past a limit";
    }
}

const char *gpu_memory_name(const Wire__Gpu *gpu)
{
    if (gpu->unplaced)
        return "dma-bufs of no known GPU";
    return *gpu->name ? gpu->name : *gpu->driver ? gpu->driver : "unnamed";
}
