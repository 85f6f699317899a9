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
    if (!measurement->set.joined_late)
        measured->peak = max_u64(measured->peak, after->peak);

    if (change->summary->spike) {
        timeline_raise(&measurement->timeline, measurement_offset(measurement, change->time),
                       change->summary->spike);
        peak_bound_learn_peak(&measurement->peak_bound, &measured->bound_process,
                              change->summary->spike, change->time);
        peak_bound_fold(&measurement->peak_bound, &measured->bound_process, measured->summed_at,
                        measured->folded_until);
    }
    measured->summed_at = max_u64(measured->summed_at, change->time);
}

static bool failure_sums_match(const struct failure_sum *a, const struct failure_sum *b)
{
    return a->row.size == b->row.size && a->row.gpu == b->row.gpu && a->row.heap == b->row.heap &&
           a->row.simulated == b->row.simulated && a->site == b->site;
}

static void measured_note_failure(struct measurement *measurement,
                                  const struct measured_program *measured,
                                  const struct change *change)
{
    const struct program *program = side_table_owner(measured);
    const struct device *device = process_find_device(program->process, change->device);
    if (!device)
        return;

    const struct gpu_status gpu = gpu_status(device_status(device).gpu);
    struct failure_sum failure = {WIRE__WATCH_FAILURE__INIT,
                                  sites_find(&measurement->sites, &measured->sites, change->stack)};
    failure.row.size = change->size;
    failure.row.gpu = gpu.id;
    failure.row.heap = (int32_t)device_heap(device, change->heap);
    failure.row.device_local =
        failure.row.heap >= 0 && gpu.info->heaps[failure.row.heap].device_local;
    failure.row.offset = measurement_offset(measurement, change->time);
    failure.row.simulated = change->flags & FAILURE_SIMULATED;

    struct failure_sum *known = measurement->failures;
    const struct failure_sum *end = measurement->failures + measurement->failure_count;
    while (known < end && !failure_sums_match(known, &failure))
        known++;
    if (known == measurement->failures + MEASUREMENT_FAILURES_MAX)
        return;
    if (known == end)
        measurement->failures[measurement->failure_count++] = failure;
    known->row.count = count_add(known->row.count, change->count);
}

static void measured_depart(struct measurement *measurement, struct measured_program *measured,
                            const struct change *change)
{
    const struct program *program = side_table_owner(measured);

    measured->connected = false;
    measured->departed_at = change->time;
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
    if (measurement->attachment.pid)
        attachment_before_change(measurement, measured, change);
    if (change->kind == CHANGE_SUMMARY) {
        measured_sum_up(measurement, measured, change);
    } else if (change->kind == CHANGE_FAILURE) {
        measured_note_failure(measurement, measured, change);
    } else if (change->kind == CHANGE_DEVICE) {
        measured->connected = true;
        measured->is_replaced = false;
        measurement->resources_unfollowed |= !change->device_info->traits.resources;
    } else if (change->kind == CHANGE_DISCONNECT) {
        measured_depart(measurement, measured, change);
    }
}

void measurement_note_level(struct measurement *measurement, uint64_t time)
{
    const struct meter *used = &measurement->set.used;
    const uint64_t offset = measurement_offset(measurement, time);

    timeline_set(&measurement->timeline, offset,
                 (struct level){used->value, measurement->inventory.bound});
    if (used->high > measurement->high) {
        measurement->high = used->high;
        measurement->high_offset = offset;
    }
}

void measured_after_change(struct measurement *measurement, struct measured_program *measured,
                           const struct change *change)
{
    const struct program *program = side_table_owner(measured);
    const struct process_status status = process_status(program->process);
    uint64_t bound = 0;

    process_for_each_gpu (process_gpu, program->process)
        bound += cover_total(&process_gpu_status(process_gpu).blocks->bound);
    measured->run.bound_peak = max_u64(measured->run.bound_peak, bound);
    if (measurement->set.joined_late)
        measured->peak = measured->earlier_peak = measurement->set.used.high;

    measurement->internal_known |= status.internal_known;
    measurement->totals.incomplete |= status.totals->incomplete;
    measurement->totals.resources_incomplete |=
        status.totals->resources_incomplete ||
        status.totals->resources_folded > measured->resources_folded;
    measurement_note_level(measurement, change->time);
}

void measured_tell_roster(struct measurement *measurement, struct measured_program *measured)
{
    char label[TEXT_SIZE];

    program_label(side_table_owner(measured), measurement->connection->peer.uid, label);
    measured->run.pid = measured->bound_process.pid;
    measured->run.peak = measured->peak;
    roster_add(&measurement->roster, label, &measured->run);
    measured->run = (Wire__WatchedProgram){0};
}

void measured_offer_step(const struct measurement *measurement,
                         const struct measured_program *measured, struct steps *steps)
{
    char label[TEXT_SIZE];

    if (!steps_may_list(steps, &measured->step))
        return;
    program_label(side_table_owner(measured), measurement->connection->peer.uid, label);
    steps_offer(steps, &measured->step, label);
}

static void measured_end_step(struct measurement *measurement, struct measured_program *measured)
{
    measured_offer_step(measurement, measured, &measurement->steps);
    measured->step = (struct step){0};
}

static void measured_on_memory_added(struct measurement *measurement,
                                     struct measured_program *measured, const struct record *record,
                                     uint64_t time)
{
    const struct inventory_block *block = inventory_find_block(&measurement->inventory, record);
    const uint64_t offset = measurement_offset(measurement, time);
    struct step *step = &measured->step;

    peak_bound_allocate(&measurement->peak_bound, &measured->bound_process, record->size,
                        measurement->set.used.value, time);
    /* Memory that the measurement had already, that is older, or that is sent again is no step. */
    if (!block || inventory_block_record(block) != record || !offset ||
        time <= measured->departed_at)
        return;
    if (!step_takes(step, offset, block->site)) {
        measured_end_step(measurement, measured);
        *step = (struct step){
            .offset = offset, .site = block->site, .pid = measured->bound_process.pid};
    }
    step->size = count_add(step->size, record->size);
    step->latest = offset;
    step->allocations++;
}

static void measured_on_memory_ending(struct measurement *measurement,
                                      struct measured_program *measured,
                                      const struct record *record, uint64_t time)
{
    struct inventory *inventory = &measurement->inventory;
    struct inventory_block *block = inventory_find_block(inventory, record);
    const bool last = !block || block->references.next == block->references.prev;

    measured_end_step(measurement, measured);
    if (!record_program(record)->disconnecting)
        peak_bound_free(&measurement->peak_bound, &measured->bound_process, record->size, time);
    else if (last && !(record->flags & OBJECT_INTERNAL))
        measurement->held_at_exit = count_add(measurement->held_at_exit, record->size);
    if (measured->visible)
        object_list_offer(&measurement->largest, record, NULL, inventory);
    if (!(record->flags & OBJECT_LEAKED))
        return;

    if (measured->visible && !object_list_offer(&measurement->leaks, record, block, inventory)) {
        measurement->leaked_again = count_add(measurement->leaked_again, record->size);
        return;
    }
    struct site *site = block ? block->site : &measurement->sites.unknown;
    site->leaked = count_add(site->leaked, record->size);
    measurement->leaked_count++;
    measured->run.leaked = count_add(measured->run.leaked, record->size);
    measured->run.leaked_count++;
}

static void measured_on_undestroyed(struct measurement *measurement,
                                    const struct measured_program *measured,
                                    const struct record *record)
{
    const struct resource_index *index = &measurement->inventory.resources;
    const struct inventory_resource *counted = resource_index_find(index, record);
    const struct resource_object *object =
        counted ? resource_index_find_object(index, record) : NULL;
    const char *name = counted ? resource_index_name(index, counted) : record_name(record);
    /* An object counts with its last part. */
    const struct amount amount = {!object || object->parts == 1,
                                  counted ? counted->share : record->size};
    struct site *site = counted ? counted->site : &measurement->sites.unknown;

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
    if (event == RECORD_ENDING)
        inventory_note_ending(&measurement->inventory, record, measured->visible);
    if (event == RECORD_ADDED) {
        inventory_add(&measurement->inventory, record,
                      sites_find(&measurement->sites, &measured->sites, record_stack(record)),
                      measured->visible);
        if (is_memory)
            measured_on_memory_added(measurement, measured, record, time);
    } else if (event == RECORD_REMOVED) {
        inventory_remove(&measurement->inventory, record);
    } else if (event == RECORD_ENDING && is_memory) {
        measured_on_memory_ending(measurement, measured, record, time);
    } else if (event == RECORD_ENDING && record->kind == RECORD_RESOURCE && abandoned) {
        measured_on_undestroyed(measurement, measured, record);
    }
    /* A device's records end one by one, and what is left meanwhile only shrinks. */
    if (event != RECORD_ENDING && !abandoned)
        inventory_mark(&measurement->inventory, measurement->set.used.value);
}
