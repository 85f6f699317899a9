/* What `vkmemctl attach` adds to a measurement: what a process has made since, and still holds. */
#include "daemon/intake/layers.h"
#include "daemon/measure/state.h"

/* By its layer, or else by the scanner. */
static uint64_t attachment_held(const struct measurement *measurement,
                                const struct measured_program *measured)
{
    const struct program *program = side_table_owner(measured);

    return measured->has_layer ? measurement->set.used.value
                               : process_status(program->process).rss->value;
}

void attachment_begin(struct measurement *measurement, struct measured_program *measured)
{
    const struct program *program = side_table_owner(measured);
    const struct process_status status = process_status(program->process);

    measured->connected = status.has_device;
    measured->summed_at = measurement->began;
    measured->resources_folded = status.totals->resources_folded;
    measurement->resources_unfollowed = !process_unused(program->process, NULL).known;
    measurement->attachment.held_at_start = attachment_held(measurement, measured);
    measurement->attachment.takes_stacks = program->takes_orders;
    program_label(program, measurement->connection->peer.uid, measurement->attachment.label);

    /* A resource may have come in with its memory. */
    process_for_each_record (record, program->process)
        if (record_is_layers_memory(record) ||
            (record->kind == RECORD_RESOURCE &&
             !inventory_find_resource(&measurement->inventory, record)))
            measured_on_record(measurement, measured, record, RECORD_ADDED, measurement->began);
    measured_after_change(measurement, measured, &(struct change){.time = measurement->began});
}

static void attachment_count_resources(struct measurement *measurement)
{
    list_for_each (struct inventory_resource, counted, &measurement->inventory.resources.living,
                   item.link) {
        if (counted->record->since <= measurement->began ||
            !resource_counts(resource_of(counted->record)))
            continue;
        const struct group_member member = inventory_resource_member(
            counted, (struct amount){!counted->by_record, counted->item.size});
        resource_groups_add(&measurement->attachment.made.resources, &member);
        counted->item.site->made += counted->item.size;
    }
}

/* A block's site gets the bytes that no resource has. */
static void attachment_count_blocks(struct measurement *measurement)
{
    list_for_each (struct inventory_block, block, &measurement->inventory.blocks.living,
                   item.link) {
        if (inventory_block_record(block)->since <= measurement->began)
            continue;
        holdings_add_memory(&measurement->attachment.made.blocks, inventory_block_name(block),
                            block->item.size, block->item.site);
        block->item.site->made += excess_u64(block->item.size, block->bound);
    }
}

static void attachment_count_dmabufs(struct measurement *measurement, const struct process *process)
{
    for (uint32_t i = 0; i < process_dmabuf_count(process); i++) {
        const struct record *record = process_dmabuf_at(process, i);
        const struct dmabuf *dmabuf = record ? record_dmabuf(record) : NULL;
        if (dmabuf && record->since > measurement->began)
            holdings_add_memory(&measurement->attachment.made.dmabufs,
                                *dmabuf->name ? dmabuf->name : dmabuf->exporter, record->size,
                                NULL);
    }
}

static void attachment_take_stock(struct measurement *measurement,
                                  const struct measured_program *measured)
{
    struct attachment *attachment = &measurement->attachment;
    const struct program *program = side_table_owner(measured);

    if (attachment->is_final)
        return;
    measurement->sites.unknown.made = 0;
    hash_for_each (struct site, site, &measurement->sites.stacks, node)
        site->made = 0;
    arena_clear(&attachment->arena);
    attachment->made = holdings_new(&attachment->arena, measurement->inventory.index.count);
    attachment->growth =
        (int64_t)(attachment_held(measurement, measured) - attachment->held_at_start);
    if (attachment->arena.failed)
        return;
    attachment_count_resources(measurement);
    attachment_count_blocks(measurement);
    attachment_count_dmabufs(measurement, program->process);
}

/* A process that is killed has still leaked what it held at its last moment. */
void attachment_before_change(struct measurement *measurement,
                              const struct measured_program *measured, const struct change *change)
{
    struct attachment *attachment = &measurement->attachment;

    if (change->kind == CHANGE_EXIT ||
        (change->kind == CHANGE_DISCONNECT && !(change->flags & DISCONNECT_REPLACED))) {
        attachment_take_stock(measurement, measured);
        attachment->is_final = true;
        attachment->ended = change->kind == CHANGE_EXIT;
    } else if (change->kind == CHANGE_DEVICE) {
        attachment->is_final = false;
    }
}

void attachment_report(struct measurement *measurement, Wire__WatchReport *report,
                       struct arena *arena)
{
    struct attachment *attachment = &measurement->attachment;
    Wire__Attached *out = report->attached = arena_message(arena, &wire__attached__descriptor);
    if (!out)
        return;

    map_for_each (struct measured_program, measured, &measurement->programs) {
        attachment_take_stock(measurement, measured);
        out->order_is_unread = layers_order_is_unread(side_table_owner(measured));
    }
    arena->failed |= attachment->arena.failed;
    out->made = holdings_report(&attachment->made, &measurement->sites, arena);
    out->growth = attachment->growth;
    out->ended = attachment->ended;
    out->takes_stacks = attachment->takes_stacks;
    out->label = attachment->label;
    out->pid = attachment->pid;
}
