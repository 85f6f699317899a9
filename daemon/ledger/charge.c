#include "daemon/ledger/charge.h"

#include <stdlib.h>

/* Unsigned arithmetic wraps, so multiplying by MINUS and adding is subtracting. */
#define PLUS UINT64_C(1)
#define MINUS UINT64_MAX

static void meter_raise(struct meter *meter, uint64_t height)
{
    meter->high = max_u64(meter->high, height);
    meter->changed = true;
}

static void meter_add(struct meter *meter, uint64_t bytes)
{
    meter->value += bytes;
    meter_raise(meter, meter->value);
}

static struct meter *group_heap(struct group *group, const struct gpu *gpu, int32_t heap)
{
    for (size_t i = 0; heap != HEAP_UNKNOWN && i < GROUP_GPUS_MAX; i++) {
        if (!group->gpus[i].gpu)
            group->gpus[i].gpu = gpu;
        if (group->gpus[i].gpu == gpu)
            return &group->gpus[i].heaps[heap];
    }
    return NULL;
}

static void charge_group(struct group *group, const struct charge *charge, uint64_t bytes)
{
    meter_add(&group->used, bytes);
    if (charge->flags & OBJECT_INTERNAL)
        meter_add(&group->internal, bytes);
    struct meter *heap = group_heap(group, charge->stake->gpu, charge->heap);
    if (heap)
        meter_add(heap, bytes);
}

static void charge_apply(struct ledger *ledger, struct process *process,
                         const struct charge *charge, uint64_t sign)
{
    struct stake *stake = charge->stake;
    if (!stake)
        return;
    const uint64_t rss = sign * charge->rss;
    const uint64_t pss = sign * charge->pss;
    const uint64_t object_size = sign * charge->object_size;

    meter_add(&process->rss, rss);
    process->totals.peak = max_u64(process->totals.peak, process->rss.value);
    meter_add(&stake->rss, rss);
    stake->pss += pss;
    stake->shareable_pss += charge->shareable ? pss : 0;
    stake->shared += charge->shared ? rss : 0;
    stake->internal += charge->flags & OBJECT_INTERNAL ? rss : 0;
    stake->estimated += charge->flags & OBJECT_ESTIMATED ? rss : 0;
    charge_mark_changed(ledger, process);

    if (charge->carries) {
        meter_add(&ledger->used, object_size);
        meter_add(&stake->gpu->used, object_size);
        if (charge->heap != HEAP_UNKNOWN)
            meter_add(&stake->gpu->heaps[charge->heap], object_size);
    }
    for (size_t i = 0; i < PROCESS_GROUPS_MAX; i++)
        if (process->groups[i] && (charge->groups >> i & 1))
            charge_group(process->groups[i], charge, object_size);
}

struct charge charge_of_private(const struct record *record)
{
    return (struct charge){
        .stake = record->flags & OBJECT_COUNTED ? record->device->stake : NULL,
        .object_size = record->size,
        .rss = record->size,
        .pss = record->size,
        .flags = record->flags,
        .heap = record->heap,
        .groups = UINT8_MAX,
        .carries = true,
    };
}

void charge_add(struct ledger *ledger, struct process *process, const struct charge *charge)
{
    charge_apply(ledger, process, charge, PLUS);
}

void charge_remove(struct ledger *ledger, struct process *process, const struct charge *charge)
{
    charge_apply(ledger, process, charge, MINUS);
}

static void charge_heap_spike(struct process *process, const struct heap_spike *spike)
{
    const struct device *device = process_find_device(process, spike->device);
    if (!device || spike->heap >= device->stake->gpu->info.heap_count)
        return;

    struct gpu *gpu = device->stake->gpu;
    meter_raise(&device->stake->rss, spike->size);
    meter_raise(&gpu->used, spike->size);
    meter_raise(&gpu->heaps[spike->heap], spike->size);
    for (size_t i = 0; i < PROCESS_GROUPS_MAX; i++) {
        struct group *group = process->groups[i];
        struct meter *heap = group ? group_heap(group, gpu, (int32_t)spike->heap) : NULL;
        if (heap)
            meter_raise(heap, spike->size);
    }
}

/* What others held at that instant is unknown, so every wider total gets the spike alone. */
void charge_spikes(struct ledger *ledger, struct process *process, const struct summary *summary)
{
    for (size_t i = 0; i < PROCESS_GROUPS_MAX; i++)
        if (process->groups[i])
            meter_raise(&process->groups[i]->used, summary->totals.peak);
    if (!summary->spike)
        return;

    meter_raise(&process->rss, summary->spike);
    meter_raise(&ledger->used, summary->spike);
    if (process->stakes && !process->stakes->next) {
        meter_raise(&process->stakes->rss, summary->spike);
        meter_raise(&process->stakes->gpu->used, summary->spike);
    }
    for (uint32_t i = 0; i < summary->heap_spike_count; i++)
        charge_heap_spike(process, &summary->heap_spikes[i]);
}

struct stake *charge_find_stake(struct process *process, struct gpu *gpu)
{
    struct stake **link = &process->stakes;
    while (*link && (*link)->gpu != gpu)
        link = &(*link)->next;
    if (!*link && (*link = calloc(1, sizeof(**link))))
        (*link)->gpu = gpu;
    return *link;
}
