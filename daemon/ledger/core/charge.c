#include "daemon/ledger/core/charge.h"

#include <stdlib.h>

/* Unsigned arithmetic wraps, so multiplying by MINUS and adding is subtracting. */
#define PLUS UINT64_C(1)
#define MINUS UINT64_MAX

static void meter_raise(struct meter *meter, uint64_t height)
{
    meter->high = max_u64(meter->high, height);
    meter->changed = true;
}

/* When bytes are taken off before others are added, the value can wrap. That is no new high. */
static void meter_add(struct meter *meter, uint64_t bytes, bool raise)
{
    meter->value += bytes;
    meter_raise(meter, raise && (int64_t)meter->value > 0 ? meter->value : 0);
}

static void placed_add(uint64_t placed[PLACE_COUNT], uint8_t place, uint64_t bytes)
{
    placed[place] += bytes;
    if (place == PLACE_SPILLED)
        placed[PLACE_HOST] += bytes;
}

static void process_gpu_add_placed(struct process_gpu *process_gpu, uint8_t place, uint64_t bytes,
                                   bool raise)
{
    placed_add(process_gpu->placed, place, bytes);
    meter_add(&process_gpu->process->placed[place], bytes, raise);
    if (place == PLACE_SPILLED)
        meter_add(&process_gpu->process->placed[PLACE_HOST], bytes, raise);
}

static struct meter *set_heap(struct process_set *set, const struct gpu *gpu, int32_t heap)
{
    for (size_t i = 0; heap != HEAP_UNKNOWN && i < SET_GPUS_MAX; i++) {
        if (!set->gpus[i].gpu)
            set->gpus[i].gpu = gpu;
        if (set->gpus[i].gpu == gpu)
            return &set->gpus[i].heaps[heap];
    }
    return NULL;
}

void charge_set(struct process_set *set, const struct charge *charge, uint64_t bytes)
{
    meter_add(&set->used, bytes, true);
    meter_add(&set->placed[charge->layer_place], bytes, true);
    if (charge->flags & OBJECT_INTERNAL)
        meter_add(&set->internal, bytes, true);
    struct meter *heap = set_heap(set, charge->process_gpu->gpu, charge->heap);
    if (heap)
        meter_add(heap, bytes, true);
}

/* Keeps the sums by which the kernel's count is compared with the layer's. */
static void charge_source(struct ledger *ledger, const struct charge *charge, uint64_t sign)
{
    struct process_gpu *process_gpu = charge->process_gpu;
    struct recent_range *asked = &process_gpu->asked[charge->layer_place];
    const uint64_t rss = sign * charge->rss;

    if (charge->flags & OBJECT_SAMPLED) {
        process_gpu->other += rss;
        process_gpu->other_pss += (int64_t)(sign * charge->pss);
        placed_add(process_gpu->other_placed, charge->place, rss);
        meter_add(&process_gpu->process->other, rss, false);
        process_gpu->matched += sign * charge->layer_size;
        process_gpu->asked_as_buffers[charge->layer_place] += sign * charge->layer_size;
        process_gpu->unmatched += charge->anonymous ? 0 : rss;
    } else {
        process_gpu->unshared[charge->place] +=
            charge->shared ? 0 : sign * min_u64(charge->rss, charge->pss);
        struct recent_range *recent =
            charge->has_file ? &process_gpu->with_file : &process_gpu->without_file;
        if (charge->yields) {
            process_gpu->yielded -= rss;
            process_gpu->asked_as_buffers[charge->layer_place] -= rss;
        } else {
            recent_range_set(recent, ledger->now, recent->value + rss);
            recent_range_set(asked, ledger->now, asked->value + rss);
        }
    }

    if (process_gpu->remainder.draws_on_layer && !list_is_linked(&process_gpu->unbalanced_link))
        list_append(&ledger->unbalanced, &process_gpu->unbalanced_link);
}

static void charge_apply(struct ledger *ledger, struct process *process,
                         const struct charge *charge, uint64_t sign)
{
    struct process_gpu *process_gpu = charge->process_gpu;
    if (!process_gpu)
        return;

    const uint64_t rss = sign * charge->rss;
    const uint64_t pss = sign * charge->pss;
    const uint64_t object_size = sign * charge->object_size;
    const bool raise = sign == PLUS && !ledger->sampling;

    meter_add(&process->rss, rss, raise);
    process->totals.peak = max_u64(process->totals.peak, process->rss.high);
    meter_add(&process_gpu->rss, rss, raise);
    process_gpu_add_placed(process_gpu, charge->place, rss, raise);
    process_gpu->pss += pss;
    process_gpu->shareable_pss += charge->shareable ? pss : 0;
    process_gpu->shared += charge->shared ? rss : 0;
    process_gpu->internal += charge->flags & OBJECT_INTERNAL ? rss : 0;
    process_gpu->estimated += charge->flags & OBJECT_ESTIMATED ? rss : 0;
    charge_source(ledger, charge, sign);
    charge_mark_changed(ledger, process);

    if (charge->carries) {
        struct gpu *gpu = process_gpu->gpu;
        meter_add(&ledger->used, object_size, raise);
        meter_add(&gpu->used, object_size, raise);
        placed_add(gpu->placed, charge->place, object_size);
        gpu->buffer_bytes += charge->is_buffer ? object_size : 0;
        if (charge->heap != HEAP_UNKNOWN)
            meter_add(&gpu->heaps[charge->heap], object_size, raise);
    }
    for (size_t i = 0; i < PROCESS_SETS_MAX; i++)
        if (process->sets[i] && (charge->sets >> i & 1))
            charge_set(process->sets[i], charge, sign * charge->layer_size);
}

struct charge charge_of_private(const struct record *record)
{
    const uint8_t place = device_place(record->device, record->heap);

    return (struct charge){
        .process_gpu = record->flags & OBJECT_COUNTED ? record->device->process_gpu : NULL,
        .object_size = record->size,
        .layer_size = record->size,
        .rss = record->size,
        .pss = record->size,
        .flags = record->flags,
        .heap = record->heap,
        .place = place,
        .layer_place = place,
        .sets = UINT8_MAX,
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

void charge_move(struct ledger *ledger, struct process_gpu *process_gpu, uint8_t place,
                 uint64_t bytes)
{
    process_gpu_add_placed(process_gpu, place, bytes, false);
    placed_add(process_gpu->other_placed, place, bytes);
    placed_add(process_gpu->gpu->placed, place, bytes);
    process_gpu->gpu->used.changed = true;
    charge_mark_changed(ledger, process_gpu->process);
}

static void meter_catch_up(struct meter *meter)
{
    meter->high = max_u64(meter->high, meter->value);
}

void charge_raise_all(struct ledger *ledger)
{
    meter_catch_up(&ledger->used);
    list_for_each (struct gpu, gpu, &ledger->gpus, link) {
        meter_catch_up(&gpu->used);
        for (size_t heap = 0; heap < HEAPS_MAX; heap++)
            meter_catch_up(&gpu->heaps[heap]);
    }
    list_for_each (struct process, process, &ledger->processes, link) {
        meter_catch_up(&process->rss);
        meter_catch_up(&process->other);
        for (size_t place = 0; place < PLACE_COUNT; place++)
            meter_catch_up(&process->placed[place]);
        process->totals.peak = max_u64(process->totals.peak, process->rss.value);
        process_for_each_own_gpu (process_gpu, process)
            meter_catch_up(&process_gpu->rss);
    }
}

void charge_raise_layer(struct ledger *ledger, struct process_gpu *process_gpu)
{
    struct process *process = process_gpu->process;
    const uint64_t other_pss = process_gpu->other_pss > 0 ? (uint64_t)process_gpu->other_pss : 0;

    meter_raise(&process_gpu->rss, process_gpu->rss.value - process_gpu->other);
    meter_raise(&process->rss, process->rss.value - process->other.value);
    process->totals.peak = max_u64(process->totals.peak, process->rss.high);
    meter_raise(&process_gpu->gpu->used, process_gpu->gpu->used.value - other_pss);
    meter_raise(&ledger->used, ledger->used.value - other_pss);
    for (size_t heap = 0; heap < HEAPS_MAX; heap++)
        meter_catch_up(&process_gpu->gpu->heaps[heap]);
}

static void process_gpu_spike(const struct ledger *ledger, struct process_gpu *process_gpu,
                              uint64_t height)
{
    meter_raise(&process_gpu->rss, height);
    meter_raise(&process_gpu->gpu->used, height);
    recent_range_raise(&process_gpu->without_file, ledger->now, height);
}

static void charge_heap_spike(const struct ledger *ledger, struct process *process,
                              const struct heap_size *spike)
{
    const struct device *device = process_find_device(process, spike->device);
    const int32_t index = device ? device_heap(device, (int32_t)spike->heap) : HEAP_UNKNOWN;
    if (index == HEAP_UNKNOWN)
        return;

    struct gpu *gpu = device->process_gpu->gpu;
    process_gpu_spike(ledger, device->process_gpu, spike->size);
    recent_range_raise(&device->process_gpu->asked[gpu_place(gpu, index)], ledger->now,
                       spike->size);
    meter_raise(&gpu->heaps[index], spike->size);
    meter_raise(&process->placed[gpu_place(gpu, index)], spike->size);
    for (size_t i = 0; i < PROCESS_SETS_MAX; i++) {
        struct process_set *set = process->sets[i];
        struct meter *heap = set ? set_heap(set, gpu, index) : NULL;
        if (set)
            meter_raise(&set->placed[gpu_place(gpu, index)], spike->size);
        if (heap)
            meter_raise(heap, spike->size);
    }
}

/* What others held at that instant is unknown, so every wider total gets the spike alone. */
void charge_spikes(struct ledger *ledger, struct process *process, const struct summary *summary)
{
    for (size_t i = 0; i < PROCESS_SETS_MAX; i++)
        if (process->sets[i])
            meter_raise(&process->sets[i]->used,
                        process->sets[i]->joined_late ? summary->spike : summary->totals.peak);
    if (!summary->spike)
        return;

    meter_raise(&process->rss, summary->spike);
    meter_raise(&ledger->used, summary->spike);
    struct process_gpu *only = NULL;
    uint32_t count = 0;
    process_for_each_own_gpu (process_gpu, process) {
        if (process_gpu->without_file.highest || process_gpu->with_file.highest ||
            process_gpu == process->latest_gpu) {
            only = process_gpu;
            count++;
        }
    }
    if (count == 1)
        process_gpu_spike(ledger, only, summary->spike);
    for (uint32_t i = 0; i < summary->heap_spike_count; i++)
        charge_heap_spike(ledger, process, &summary->heaps[i]);
}

struct process_gpu *process_gpu_obtain(struct process *process, struct gpu *gpu)
{
    struct process_gpu **link = &process->gpus;
    while (*link && (*link)->gpu != gpu)
        link = &(*link)->next;
    if (!*link && (*link = calloc(1, sizeof(**link)))) {
        (*link)->process = process;
        (*link)->gpu = gpu;
        list_append(&gpu->processes, &(*link)->gpu_link);
        list_init(&(*link)->unbalanced_link);
    }
    return *link;
}
