#include "daemon/query/watch_events.h"

#include "daemon/ledger/block.h"
#include "daemon/ledger/family.h"
#include "daemon/ledger/record.h"

void watched_on_batch(struct watch *watch, struct watched *watched, const Wire__Batch *batch)
{
    if (batch->stacks && watch->keeps_stacks && watched->visible)
        sites_take(&watch->sites, &watched->sites, batch->stacks);
    /* A layer that is behind tells of a spike long before it sends the changes of that time. */
    if (batch->spike)
        watched->folded_until = clock_ns(CLOCK_MONOTONIC);
}

static void count_add_growth(uint64_t *sum, uint64_t before, uint64_t after)
{
    *sum = count_add(*sum, after - min_u64(before, after));
}

static void watched_sum_up(struct watch *watch, struct watched *watched,
                           const struct change *change)
{
    const struct program *program = watched->annex.owner;
    const struct totals *before = &program->process.totals;
    const struct totals *after = &change->summary->totals;

    count_add_growth(&watch->totals.allocations, before->allocations, after->allocations);
    count_add_growth(&watch->totals.failures, before->failures, after->failures);
    count_add_growth(&watch->totals.leaked, before->leaked, after->leaked);
    watched->peak = max_u64(watched->peak, after->peak);

    if (change->summary->spike) {
        ceiling_learn_peak(&watch->ceiling, &watched->tenant, change->summary->spike, change->time);
        ceiling_fold(&watch->ceiling, &watched->tenant, watched->summed_at, watched->folded_until);
    }
    watched->summed_at = max_u64(watched->summed_at, change->time);
}

static void watch_note_failure(struct watch *watch, const struct process *process,
                               const struct change *change)
{
    const struct device *device = process_find_device(process, change->device);
    if (!device)
        return;

    const struct gpu *gpu = device->stake->gpu;
    Wire__WatchFailure failure = WIRE__WATCH_FAILURE__INIT;
    failure.size = change->size;
    failure.gpu = gpu->id;
    failure.heap = (int32_t)device_heap(device, change->heap);
    failure.device_local = failure.heap >= 0 && gpu->info.heaps[failure.heap].device_local;

    Wire__WatchFailure *known = watch->failures;
    const Wire__WatchFailure *end = watch->failures + watch->failure_count;
    while (known < end && (known->size != failure.size || known->gpu != failure.gpu ||
                           known->heap != failure.heap))
        known++;
    if (known == watch->failures + WATCH_FAILURES_MAX)
        return;
    if (known == end)
        watch->failures[watch->failure_count++] = failure;
    known->count = count_add(known->count, change->count);
}

static void watched_depart(struct watch *watch, struct watched *watched,
                           const struct change *change)
{
    const struct program *program = watched->annex.owner;

    watched->connected = false;
    if (change->flags & DISCONNECT_LOSSY)
        watch->blind_spots |= WIRE__BLIND_SPOT__BLIND_SPOT_UNSENT;
    /* What came and went before the layer could connect shows in its totals alone. */
    if (watched->peak > max_u64(watched->tenant.peak, watched->earlier_peak)) {
        ceiling_learn_peak(&watch->ceiling, &watched->tenant, watched->peak, change->time);
        ceiling_fold(&watch->ceiling, &watched->tenant, program->started, change->time);
    }
    watched->earlier_peak = watched->peak;
    ceiling_depart(&watch->ceiling, &watched->tenant, change->time, change->latest);
}

void watched_before_change(struct watch *watch, struct watched *watched,
                           const struct change *change)
{
    const struct program *program = watched->annex.owner;

    if (change->kind == CHANGE_SUMMARY) {
        watched_sum_up(watch, watched, change);
    } else if (change->kind == CHANGE_FAILURE) {
        watch_note_failure(watch, &program->process, change);
    } else if (change->kind == CHANGE_DEVICE) {
        watched->connected = true;
        watch->resources_unfollowed |= !change->device_info->traits.resources;
    } else if (change->kind == CHANGE_DISCONNECT) {
        watched_depart(watch, watched, change);
    }
}

void watched_after_change(struct watch *watch, const struct watched *watched)
{
    const struct process *process = &((const struct program *)watched->annex.owner)->process;

    watch->internal_known |= process->internal_known;
    watch->totals.incomplete |= process->totals.incomplete;
    watch->totals.resources_incomplete |=
        process->totals.resources_incomplete || process->totals.resources_folded;
}

static void watched_on_memory_ending(struct watch *watch, struct watched *watched,
                                     const struct record *record, uint64_t time)
{
    const struct holding *holding = inventory_holding(&watch->inventory, record);
    const bool last = !holding || holding->references.next == holding->references.prev;
    struct labels *labels = &watch->inventory.labels;

    if (!program_of(record->device->process)->disconnecting)
        ceiling_free(&watch->ceiling, &watched->tenant, record->size, time);
    else if (last && !(record->flags & OBJECT_INTERNAL))
        watch->held_at_exit = count_add(watch->held_at_exit, record->size);
    if (watched->visible)
        entries_offer(&watch->largest, record, NULL, labels);
    if (!(record->flags & OBJECT_LEAKED))
        return;

    const struct contents contents = holding ? holding_contents(holding) : (struct contents){0};
    if (watched->visible && !entries_offer(&watch->leaks, record, &contents, labels)) {
        watch->leaked_again = count_add(watch->leaked_again, record->size);
        return;
    }
    struct site *site = holding ? holding->item.site : &watch->sites.unknown;
    site->leaked = count_add(site->leaked, record->size);
    watch->leaked_count++;
}

static void watched_on_undestroyed(struct watch *watch, const struct watched *watched,
                                   const struct record *record)
{
    const struct resident *resident = inventory_resident(&watch->inventory, record);
    const char *name = resident ? resident->label->name : record_name(record);
    const struct tally tally = {!resident || !resident->further_plane, record->size};
    struct site *site = resident ? resident->item.site : &watch->sites.unknown;

    site->undestroyed = count_add(site->undestroyed, record->size);
    if (!labels_count_undestroyed(&watch->inventory.labels, watched->visible ? name : NULL,
                                  (uint8_t)resource_of(record)->placement.purpose, tally))
        watch->totals.resources_incomplete = true;
}

void watched_on_record(struct watch *watch, struct watched *watched, const struct record *record,
                       enum record_event event, uint64_t time)
{
    const bool is_memory = record_is_layers_memory(record);
    const bool abandoned =
        program_of(record->device->process)->disconnecting || (record->flags & OBJECT_LEAKED);

    if (event == RECORD_ADDED) {
        inventory_add(&watch->inventory, record,
                      sites_find(&watch->sites, &watched->sites, record_stack(record)),
                      watched->visible);
        if (is_memory)
            ceiling_allocate(&watch->ceiling, &watched->tenant, record->size,
                             watch->group.used.value, time);
    } else if (event == RECORD_REMOVED) {
        inventory_remove(&watch->inventory, record);
    } else if (event == RECORD_ENDING && is_memory) {
        watched_on_memory_ending(watch, watched, record, time);
    } else if (event == RECORD_ENDING && record->kind == RECORD_RESOURCE && abandoned) {
        watched_on_undestroyed(watch, watched, record);
    }
    /* What ends with its device ends at once, so the steps of that are no moments. */
    if (event != RECORD_ENDING && !abandoned)
        inventory_mark(&watch->inventory, watch->group.used.value);
}
