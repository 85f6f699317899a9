#include "daemon/ledger/ending.h"

#include "daemon/ledger/record.h"
#include "daemon/ledger/resources/block.h"

/*
 * Blocks go before their resources, which then need not be taken out one by one. Names go after
 * both, so that the observer can name them.
 */
enum stage {
    STAGE_MEMORY,
    STAGE_RESOURCES,
    STAGE_NAMES,
    STAGE_DEVICES,
    STAGE_COUNT,
};

static const enum record_kind stage_kinds[STAGE_COUNT] = {RECORD_OBJECT, RECORD_RESOURCE,
                                                          RECORD_NAME, RECORD_DEVICE};

/* Goes through the stages before `until`, for the records of one device, or with NULL of all. */
static bool ending_advance(struct ledger *ledger, struct process *process,
                           const struct device *device, enum stage until, uint64_t time)
{
    struct ending *ending = &process->ending;

    process->store.generation++;
    if (ending->stage == STAGE_RESOURCES && until > STAGE_RESOURCES &&
        !blocks_evict_part(ledger, process))
        return false;
    for (uint32_t left = PART_RECORDS; left && ending->stage < until; left--) {
        const enum record_kind kind = stage_kinds[ending->stage];
        struct record *record = pool_next(record_store_pool(process, kind), &ending->cursor);

        if (!record) {
            *ending = (struct ending){.stage = ending->stage + 1};
            break;
        }
        if (record->kind == kind && (!device || record->device == device))
            record_remove(ledger, record, time);
    }
    return ending->stage >= until;
}

bool device_end_contents(struct ledger *ledger, const struct device *device, uint64_t time)
{
    struct process *process = device->process;

    if (device->records > 1 && !ending_advance(ledger, process, device, STAGE_DEVICES, time))
        return false;
    process->ending = (struct ending){0};
    return true;
}

bool process_end_memory(struct ledger *ledger, struct process *process, uint64_t time)
{
    /* In memory that lives on, only their eviction dates the end of its resources. */
    if (!ending_advance(ledger, process, NULL, STAGE_RESOURCES, time) ||
        !blocks_evict_shareable_part(ledger, process))
        return false;
    list_for_each (struct device, device, &process->devices, link)
        device_unlist(ledger, device);
    return true;
}

bool ledger_sweep(struct ledger *ledger, struct process *process, uint64_t time)
{
    if (process->ending.stage == STAGE_MEMORY)
        return true;
    if (!ending_advance(ledger, process, NULL, STAGE_COUNT, time))
        return false;
    process->ending = (struct ending){0};
    record_store_clear(process);
    return true;
}
