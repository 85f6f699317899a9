#include "daemon/intake/decode.h"

#include "common/text.h"
#include "proto/reasons.h"

#include <stdlib.h>
#include <string.h>

#define SAME_BIT(ours, theirs)                                                                     \
    _Static_assert((int)(ours) == (int)WIRE__FLAG__FLAG_##theirs, #theirs)
SAME_BIT(OBJECT_COUNTED, COUNTED);
SAME_BIT(OBJECT_MAPPED, MAPPED);
SAME_BIT(OBJECT_IMPORTED, IMPORTED);
SAME_BIT(OBJECT_INTERNAL, INTERNAL);
SAME_BIT(OBJECT_ESTIMATED, ESTIMATED);
SAME_BIT(OBJECT_BOUND_INTERNALLY, INTERNAL_OBJECT);
SAME_BIT(OBJECT_LEAKED, LEAKED);
SAME_BIT(OBJECT_EXPORTED, EXPORTED);
SAME_BIT(OBJECT_RESOURCE, RESOURCE);

#define SAME_KIND(name)                                                                            \
    _Static_assert((int)PURPOSE_##name == (int)WIRE__RESOURCE_KIND__RESOURCE_KIND_##name, #name)
SAME_KIND(OTHER);
SAME_KIND(RENDER_TARGETS);
SAME_KIND(TEXTURES);
SAME_KIND(GEOMETRY);
SAME_KIND(SHADER_DATA);
SAME_KIND(ACCELERATION_STRUCTURES);
SAME_KIND(STAGING);

enum {
    OBJECT_FLAGS = OBJECT_COUNTED | OBJECT_MAPPED | OBJECT_IMPORTED | OBJECT_INTERNAL |
                   OBJECT_ESTIMATED | OBJECT_BOUND_INTERNALLY | OBJECT_EXPORTED,
};

static const char no_memory[] = "the daemon is out of memory";

/* For a figure that is shown, or stored as a signed number, but is on no quota. */
static uint64_t bytes_clamp(uint64_t bytes)
{
    return min_u64(bytes, QUOTA_USER_BYTES);
}

static uint64_t window_shift(const struct time_window *window, uint64_t reported)
{
    uint64_t time;

    if (reported && __builtin_sub_overflow(reported, window->offset, &time))
        return window->offset < 0 ? UINT64_MAX : 0;
    return reported ? time : 0;
}

uint64_t time_window_clamp(const struct time_window *window, uint64_t reported)
{
    return min_u64(window_shift(window, reported), window->now);
}

static uint64_t window_admit(struct time_window *window, uint64_t reported)
{
    return window->earliest = max_u64(window->earliest, time_window_clamp(window, reported));
}

/* Zeroed. */
static void *detail_new(struct change_list *list, struct change *change, size_t size)
{
    list->weight += size;
    return change->detail = calloc(1, size);
}

static const char *decode_sharing(struct change_list *list, struct change *change,
                                  const Wire__Sharing *reported, const struct time_window *window)
{
    if (reported->n_files > FILES_MAX)
        return "an object with too many files";
    struct sharing *sharing =
        detail_new(list, change, sizeof(*sharing) + reported->n_files * sizeof(sharing->files[0]));
    if (!sharing)
        return no_memory;

    sharing->born = window_shift(window, reported->born);
    sharing->has_id = reported->has_id;
    sharing->id = reported->id;
    sharing->file_count = (uint32_t)reported->n_files;
    for (size_t i = 0; i < reported->n_files; i++) {
        sharing->files[i].device = reported->files[i]->device;
        sharing->files[i].inode = reported->files[i]->inode;
    }
    return NULL;
}

static const char *decode_resource(struct change_list *list, struct change *change,
                                   const Wire__Change *reported)
{
    struct resource_info *info = detail_new(list, change, sizeof(*info));
    if (!info)
        return no_memory;

    /* A newer layer may know more kinds. */
    const uint8_t purpose =
        (uint32_t)reported->kind < PURPOSE_COUNT ? (uint8_t)reported->kind : PURPOSE_OTHER;
    change->flags |= OBJECT_RESOURCE;
    change->size = bytes_clamp(reported->size);
    info->memory = reported->memory;
    info->placement = (struct placement){
        .offset = bytes_clamp(reported->offset),
        .format = reported->format,
        .width = reported->width,
        .height = reported->height,
        .depth = min_u64(reported->depth, DEPTH_MAX) & DEPTH_MAX,
        .purpose = purpose,
    };
    if (reported->type == TYPE_BUFFER)
        info->placement.usage = reported->usage;
    return NULL;
}

static const char *decode_name(struct change_list *list, struct change *change,
                               const char *reported)
{
    char clean[TEXT_SIZE];

    text_clean(clean, sizeof(clean), reported);
    const size_t size = strlen(clean) + 1;
    if (!detail_new(list, change, size))
        return no_memory;
    memcpy(change->name, clean, size);
    return NULL;
}

static const char *decode_device(struct change_list *list, struct change *change,
                                 const Wire__DeviceInfo *reported)
{
    if (reported->uuid.len != UUID_SIZE || reported->n_heaps > HEAPS_MAX)
        return "a device with a bad UUID or too many heaps";
    struct device_info *info = detail_new(list, change, sizeof(*info));
    if (!info)
        return no_memory;

    memcpy(info->gpu.uuid, reported->uuid.data, UUID_SIZE);
    text_clean(info->gpu.name, TEXT_SIZE, reported->name);
    text_clean(info->gpu.driver, TEXT_SIZE, reported->driver);
    text_clean(info->gpu.pci, PCI_SIZE, reported->pci);
    info->gpu.drm_primary = reported->drm_primary;
    info->gpu.drm_render = reported->drm_render;
    info->gpu.located = reported->located;
    info->gpu.unified = reported->unified;
    info->gpu.heap_count = (uint32_t)reported->n_heaps;
    for (size_t i = 0; i < reported->n_heaps; i++) {
        info->gpu.heaps[i].size = bytes_clamp(reported->heaps[i]->size);
        info->gpu.heaps[i].device_local = reported->heaps[i]->device_local;
    }
    info->traits.id_space = reported->id_space;
    info->traits.driver_source = reported->driver_source;
    info->traits.addresses = reported->addresses;
    info->traits.internal_known = reported->internal_known;
    info->traits.internal_is_bound = reported->internal_is_bound;
    info->traits.resources = reported->resources;
    info->traits.untried = reason_is_untried(reported->source_code, reported->source_reason);
    text_clean(info->traits.source_reason, TEXT_SIZE, reported->source_reason);
    return NULL;
}

static const char *decode_change(struct change_list *list, const Wire__Change *reported,
                                 struct time_window *window)
{
    struct change *change = &list->changes[list->count++];

    *change = (struct change){
        .time = window_admit(window, reported->time),
        .record = reported->record,
        .device = reported->device,
        .type = reported->type,
        .handle = reported->handle,
        .stack = reported->stack,
        .heap = HEAP_UNKNOWN,
    };
    if (reported->flags & WIRE__FLAG__FLAG_GONE) {
        change->kind = CHANGE_GONE;
        change->flags = reported->flags & OBJECT_LEAKED;
        return NULL;
    }
    if (reported->device_info) {
        change->kind = CHANGE_DEVICE;
        return decode_device(list, change, reported->device_info);
    }
    if (reported->name[0]) {
        change->kind = CHANGE_NAME;
        return decode_name(list, change, reported->name);
    }

    change->kind = CHANGE_OBJECT;
    change->flags = reported->flags & OBJECT_FLAGS;
    if (!(reported->flags & WIRE__FLAG__FLAG_HEAP_UNKNOWN) && reported->heap < HEAPS_MAX)
        change->heap = (int8_t)reported->heap;
    if (change->flags & OBJECT_MAPPED) {
        change->address = reported->address;
        change->extent = bytes_clamp(reported->extent);
    }
    if (!(change->flags & OBJECT_COUNTED))
        return reported->flags & OBJECT_RESOURCE ? decode_resource(list, change, reported) : NULL;
    change->size = reported->size;
    return reported->sharing ? decode_sharing(list, change, reported->sharing, window) : NULL;
}

static const char *decode_summary(struct change_list *list, const Wire__Batch *batch, uint64_t time)
{
    struct change *change = &list->changes[list->count++];
    const size_t spikes = (size_t)min_u64(batch->n_heap_spikes, SPIKES_MAX);
    const size_t budgets = (size_t)min_u64(batch->n_budgets, BUDGETS_MAX);

    *change = (struct change){.time = time, .kind = CHANGE_SUMMARY};
    struct summary *summary =
        detail_new(list, change, sizeof(*summary) + (spikes + budgets) * sizeof(summary->heaps[0]));
    if (!summary)
        return no_memory;

    if (batch->totals)
        summary->totals = (struct totals){
            .peak = bytes_clamp(batch->totals->peak),
            .allocations = min_u64(batch->totals->allocations, COUNT_MAX),
            .failures = min_u64(batch->totals->failures, COUNT_MAX),
            .leaked = bytes_clamp(batch->totals->leaked),
            .folded = min_u64(batch->totals->folded, COUNT_MAX),
            .resources_folded = min_u64(batch->totals->resources_folded, COUNT_MAX),
            .incomplete = batch->totals->incomplete,
            .resources_incomplete = batch->totals->resources_incomplete,
        };
    summary->spike = bytes_clamp(batch->spike);
    summary->heap_spike_count = (uint32_t)spikes;
    for (size_t i = 0; i < spikes; i++) {
        const Wire__HeapSpike *spike = batch->heap_spikes[i];
        summary->heaps[i] =
            (struct heap_size){spike->device, spike->heap, bytes_clamp(spike->size)};
    }
    summary->budget_count = (uint32_t)budgets;
    for (size_t i = 0; i < budgets; i++) {
        const Wire__HeapBudget *reported = batch->budgets[i];
        summary->heaps[spikes + i] =
            (struct heap_size){reported->device, reported->heap, bytes_clamp(reported->budget)};
    }
    return NULL;
}

const char *decode_batch(struct change_list **list, struct program *program,
                         const Wire__Batch *batch, struct time_window *window)
{
    if (batch->n_changes + batch->n_failures > BATCH_CHANGES_MAX)
        return "a batch with too many changes";
    *list = change_list_new(program, batch->n_changes + 1);
    if (!*list)
        return no_memory;

    const char *fault = NULL;
    for (size_t i = 0; !fault && i < batch->n_changes; i++)
        fault = decode_change(*list, batch->changes[i], window);
    /* With changes, more of them may follow from before the batch's own time. */
    if (!fault)
        fault =
            decode_summary(*list, batch, window_admit(window, batch->n_changes ? 0 : batch->time));
    if (fault)
        change_list_free(*list);
    return fault;
}

const char *decode_failure(struct change_list **list, struct program *program,
                           const Wire__FailedAllocation *failure, struct time_window window)
{
    *list = change_list_new(program, 1);
    if (!*list)
        return no_memory;

    const bool heap_known = failure->heap >= 0 && failure->heap < HEAPS_MAX;
    (*list)->changes[(*list)->count++] = (struct change){
        .kind = CHANGE_FAILURE,
        .time = window_admit(&window, failure->time),
        .count = min_u64(max_u64(failure->count, 1), COUNT_MAX),
        .device = failure->device,
        .type = failure->type,
        .size = min_u64(failure->size, INT64_MAX),
        .budget = bytes_clamp(failure->budget),
        .stack = failure->stack,
        .flags = failure->simulated ? FAILURE_SIMULATED : 0,
        .heap = (int8_t)(heap_known ? failure->heap : HEAP_UNKNOWN),
    };
    return NULL;
}
