/* What `vkmemctl attach` adds to a measurement: what a process has made since, and still holds. */
#include "daemon/intake/layers.h"
#include "daemon/measure/state.h"

enum {
    STEPS_PER_ITEM = 32
};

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

    measurement->inventory.is_adopting = true;
    process_for_each_memory_record(record, program->process) if (record_is_layers_memory(record))
        measured_on_record(measurement, measured, record, RECORD_ADDED, measurement->began);
    measured_after_change(measurement, measured, &(struct change){.time = measurement->began});
}

bool attachment_adopt(struct measurement *measurement, struct slice *slice)
{
    map_for_each (struct measured_program, measured, &measurement->programs) {
        const struct program *program = side_table_owner(measured);
        uint64_t *cursor = &measurement->attachment.cursor;

        for (const struct record *record; (record = records_next(program->process, cursor));) {
            if (record->kind == RECORD_RESOURCE)
                inventory_adopt(&measurement->inventory, record, measured->visible);
            if (slice_spend(slice, STEPS_PER_ITEM))
                return false;
        }
    }
    measurement->inventory.is_adopting = false;
    return true;
}

/* Of what the process has made since the start, and holds now. NULL without memory. */
static struct stock *attachment_take_stock(struct measurement *measurement,
                                           const struct measured_program *measured)
{
    const struct process *process = ((const struct program *)side_table_owner(measured))->process;
    struct stock *stock = inventory_take_stock(&measurement->inventory, NULL);
    if (!stock)
        return NULL;

    stock->only_new = true;
    for (uint32_t i = 0; i < process_dmabuf_count(process); i++) {
        const struct record *record = process_dmabuf_at(process, i);
        const struct dmabuf *dmabuf = record ? record_dmabuf(record) : NULL;
        if (dmabuf && record->since > measurement->began)
            stock_add(stock, (struct item){.kind = ITEM_DMABUF, .size = record->size},
                      *dmabuf->name ? dmabuf->name : dmabuf->exporter);
    }
    return stock;
}

static int64_t attachment_growth(const struct measurement *measurement,
                                 const struct measured_program *measured)
{
    return (int64_t)(attachment_held(measurement, measured) -
                     measurement->attachment.held_at_start);
}

/* A process that is killed has still leaked what it held at its last moment. */
void attachment_before_change(struct measurement *measurement,
                              const struct measured_program *measured, const struct change *change)
{
    struct attachment *attachment = &measurement->attachment;

    if (change->kind == CHANGE_EXIT ||
        (change->kind == CHANGE_DISCONNECT && !(change->flags & DISCONNECT_REPLACED))) {
        if (!attachment->last_stock) {
            attachment->last_stock = attachment_take_stock(measurement, measured);
            attachment->last_growth = attachment_growth(measurement, measured);
        }
        attachment->ended = change->kind == CHANGE_EXIT;
    } else if (change->kind == CHANGE_DEVICE) {
        stock_release(attachment->last_stock);
        attachment->last_stock = NULL;
    }
}

void attachment_begin_report(struct measurement *measurement, Wire__WatchReport *report,
                             struct arena *arena)
{
    struct attachment *attachment = &measurement->attachment;
    Wire__Attached *out = report->attached = arena_message(arena, &wire__attached__descriptor);
    if (!out)
        return;

    if (attachment->last_stock) {
        attachment->stock = inventory_take_stock(&measurement->inventory, attachment->last_stock);
        out->growth = attachment->last_growth;
    }
    map_for_each (struct measured_program, measured, &measurement->programs) {
        if (!attachment->last_stock) {
            attachment->stock = attachment_take_stock(measurement, measured);
            out->growth = attachment_growth(measurement, measured);
        }
        out->order_is_unread = layers_order_is_unread(side_table_owner(measured));
    }
    out->ended = attachment->ended;
    out->takes_stacks = attachment->takes_stacks;
    out->label = attachment->label;
    out->pid = attachment->pid;
}

/* A block's site gets the bytes that no resource has. */
static void attachment_add_item(struct attachment *attachment, const struct item *item)
{
    holdings_add(&attachment->made, item, item->size);
    if (item->kind != ITEM_DMABUF)
        item->site->made +=
            item->kind == ITEM_BLOCK ? excess_u64(item->size, item->bound) : item->size;
}

bool attachment_advance_report(struct measurement *measurement, struct arena *arena,
                               struct slice *slice)
{
    struct attachment *attachment = &measurement->attachment;

    arena->failed |= !attachment->stock;
    if (arena->failed || !inventory_fill_stock(&measurement->inventory, attachment->stock, slice))
        return false;
    if (!attachment->is_adding) {
        holdings_init(&attachment->made, arena, attachment->stock->count);
        attachment->next_item = attachment->stock->items;
        attachment->is_adding = true;
    }
    for (; attachment->next_item; attachment->next_item = attachment->next_item->next) {
        if (arena->failed || slice_spend(slice, STEPS_PER_ITEM))
            return false;
        attachment_add_item(attachment, attachment->next_item);
    }
    return !arena->failed && holdings_sort(&attachment->made, slice);
}

void attachment_report(struct measurement *measurement, Wire__WatchReport *report,
                       struct arena *arena)
{
    const struct attachment *attachment = &measurement->attachment;

    report->attached->made = holdings_report(&attachment->made, &measurement->sites, arena);
    report->resources_incomplete |= attachment->stock->is_incomplete;
}

void attachment_clear_report(struct attachment *attachment)
{
    stock_release(attachment->stock);
    holdings_clear(&attachment->made);
    attachment->stock = NULL;
    attachment->is_adding = false;
}
