/* What each change of a program does to a measurement that it is in. */
#include "daemon/measure/state.h"

void measured_on_batch(struct measurement *measurement, struct measured_program *measured,
                       const Wire__Batch *batch)
{
    if (batch->stacks && measurement->keeps_stacks && measured->visible)
        sites_take(&measurement->sites, &measured->sites, batch->stacks);
    /* A layer that is behind tells of a spike long before it sends the changes of that time. */
    if (batch->spike)
        measured->folded_until = clock_ns(CLOCK_MONOTONIC);
}

static void measured_sum_up(struct measurement *measurement, struct measured_program *measured,
                            const struct change *change)
{
    const struct program *program = side_table_owner(measured);
    const struct totals *before = process_status(program->process).totals;
    const struct totals *after = &change->summary->totals;
    struct totals *sum = &measurement->totals;

    sum->allocations =
        count_add(sum->allocations, excess_u64(after->allocations, before->allocations));
    sum->failures = count_add(sum->failures, excess_u64(after->failures, before->failures));
    sum->leaked = count_add(sum->leaked, excess_u64(after->leaked, before->leaked));
    measured->peak = max_u64(measured->peak, after->peak);

    if (change->summary->spike) {
        peak_bound_learn_peak(&measurement->peak_bound, &measured->bound_process,
                              change->summary->spike, change->time);
        peak_bound_fold(&measurement->peak_bound, &measured->bound_process, measured->summed_at,
                        measured->folded_until);
    }
    measured->summed_at = max_u64(measured->summed_at, change->time);
}

static void measurement_note_failure(struct measurement *measurement, const struct process *process,
                                     const struct change *change)
{
    const struct device *device = process_find_device(process, change->device);
    if (!device)
        return;

    const struct gpu_status gpu = gpu_status(device_status(device).gpu);
    Wire__WatchFailure failure = WIRE__WATCH_FAILURE__INIT;
    failure.size = change->size;
    failure.gpu = gpu.id;
    failure.heap = (int32_t)device_heap(device, change->heap);
    failure.device_local = failure.heap >= 0 && gpu.info->heaps[failure.heap].device_local;

    Wire__WatchFailure *known = measurement->failures;
    const Wire__WatchFailure *end = measurement->failures + measurement->failure_count;
    while (known < end && (known->size != failure.size || known->gpu != failure.gpu ||
                           known->heap != failure.heap))
        known++;
    if (known == measurement->failures + MEASUREMENT_FAILURES_MAX)
        return;
    if (known == end)
        measurement->failures[measurement->failure_count++] = failure;
    known->count = count_add(known->count, change->count);
}

static void measured_depart(struct measurement *measurement, struct measured_program *measured,
                            const struct change *change)
{
    const struct program *program = side_table_owner(measured);

    measured->connected = false;
    measured->is_replaced = change->flags & DISCONNECT_REPLACED;
    if (change->flags & DISCONNECT_LOSSY)
        measurement->blind_spots |= WIRE__BLIND_SPOT__BLIND_SPOT_UNSENT;
    /* What came and went before the layer could connect shows in its totals alone. */
    if (measured->peak > max_u64(measured->bound_process.peak, measured->earlier_peak)) {
        peak_bound_learn_peak(&measurement->peak_bound, &measured->bound_process, measured->peak,
                              change->time);
        peak_bound_fold(&measurement->peak_bound, &measured->bound_process, program->started,
                        change->time);
    }
    measured->earlier_peak = measured->peak;
    peak_bound_depart(&measurement->peak_bound, &measured->bound_process, change->time,
                      change->latest);
}

void measured_before_change(struct measurement *measurement, struct measured_program *measured,
                            const struct change *change)
{
    const struct program *program = side_table_owner(measured);

    if (change->kind == CHANGE_SUMMARY) {
        measured_sum_up(measurement, measured, change);
    } else if (change->kind == CHANGE_FAILURE) {
        measurement_note_failure(measurement, program->process, change);
    } else if (change->kind == CHANGE_DEVICE) {
        measured->connected = true;
        measured->is_replaced = false;
        measurement->resources_unfollowed |= !change->device_info->traits.resources;
    } else if (change->kind == CHANGE_DISCONNECT) {
        measured_depart(measurement, measured, change);
    }
}

void measured_after_change(struct measurement *measurement, const struct measured_program *measured)
{
    const struct program *program = side_table_owner(measured);
    const struct process_status status = process_status(program->process);

    measurement->internal_known |= status.internal_known;
    measurement->totals.incomplete |= status.totals->incomplete;
    measurement->totals.resources_incomplete |=
        status.totals->resources_incomplete || status.totals->resources_folded;
}

static void measured_on_memory_ending(struct measurement *measurement,
                                      struct measured_program *measured,
                                      const struct record *record, uint64_t time)
{
    const struct inventory_block *block = inventory_find_block(&measurement->inventory, record);
    const bool last = !block || block->references.next == block->references.prev;
    struct labels *labels = &measurement->inventory.labels;

    inventory_share_out(&measurement->inventory, record);
    if (!record_program(record)->disconnecting)
        peak_bound_free(&measurement->peak_bound, &measured->bound_process, record->size, time);
    else if (last && !(record->flags & OBJECT_INTERNAL))
        measurement->held_at_exit = count_add(measurement->held_at_exit, record->size);
    if (measured->visible)
        object_list_offer(&measurement->largest, record, NULL, labels);
    if (!(record->flags & OBJECT_LEAKED))
        return;

    const struct contents contents = block ? inventory_block_contents(block) : (struct contents){0};
    if (measured->visible && !object_list_offer(&measurement->leaks, record, &contents, labels)) {
        measurement->leaked_again = count_add(measurement->leaked_again, record->size);
        return;
    }
    struct site *site = block ? block->item.site : &measurement->sites.unknown;
    site->leaked = count_add(site->leaked, record->size);
    measurement->leaked_count++;
}

static void measured_on_undestroyed(struct measurement *measurement,
                                    const struct measured_program *measured,
                                    const struct record *record)
{
    const struct inventory_resource *counted =
        inventory_find_resource(&measurement->inventory, record);
    const char *name = counted ? counted->label->name : record_name(record);
    /* An object counts with its last part. */
    const struct amount amount =
        counted ? (struct amount){!list_is_linked(&counted->parts), counted->share}
                : (struct amount){1, record->size};
    struct site *site = counted ? counted->item.site : &measurement->sites.unknown;

    if (counted && counted->was_passed_over)
        return;
    site->undestroyed = count_add(site->undestroyed, amount.size);
    if (!labels_count_undestroyed(&measurement->inventory.labels, measured->visible ? name : NULL,
                                  (uint8_t)resource_of(record)->placement.purpose, amount))
        measurement->totals.resources_incomplete = true;
}

void measured_on_record(struct measurement *measurement, struct measured_program *measured,
                        const struct record *record, enum record_event event, uint64_t time)
{
    const bool is_memory = record_is_layers_memory(record);
    const bool abandoned = record_program(record)->disconnecting || (record->flags & OBJECT_LEAKED);

    if (event == RECORD_ENDING && measured->is_replaced)
        return;
    if (event == RECORD_ADDED) {
        inventory_add(&measurement->inventory, record,
                      sites_find(&measurement->sites, &measured->sites, record_stack(record)),
                      measured->visible);
        if (is_memory)
            peak_bound_allocate(&measurement->peak_bound, &measured->bound_process, record->size,
                                measurement->set.used.value, time);
    } else if (event == RECORD_REMOVED) {
        inventory_remove(&measurement->inventory, record);
    } else if (event == RECORD_ENDING && is_memory) {
        measured_on_memory_ending(measurement, measured, record, time);
    } else if (event == RECORD_ENDING && record->kind == RECORD_RESOURCE && abandoned) {
        measured_on_undestroyed(measurement, measured, record);
    }
    /* A device's records all end at once, so no state in between may be the peak. */
    if (event != RECORD_ENDING && !abandoned)
        inventory_mark(&measurement->inventory, measurement->set.used.value);
}
