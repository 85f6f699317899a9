#include "daemon/ledger/ledger.h"

#include "daemon/ledger/family.h"
#include "daemon/ledger/record.h"

#include <stdlib.h>

void ledger_init(struct ledger *ledger)
{
    *ledger = (struct ledger){0};
    list_init(&ledger->processes);
    list_init(&ledger->changed);
    list_init(&ledger->gpus);
    families_init(ledger);
}

void ledger_clear(struct ledger *ledger)
{
    families_clear(ledger);
    while (!list_is_empty(&ledger->gpus))
        free(container_of(list_shift(&ledger->gpus), struct gpu, link));
}

void ledger_add_process(struct ledger *ledger, struct process *process, uint32_t pid, uint32_t uid,
                        struct quota *quota)
{
    *process = (struct process){.pid = pid, .uid = uid, .quota = quota};
    list_init(&process->changed_link);
    list_init(&process->devices);
    records_init(process);
    list_append(&ledger->processes, &process->link);
}

void ledger_remove_process(struct ledger *ledger, struct process *process, uint64_t time)
{
    records_clear(ledger, process, time);
    while (process->stakes) {
        struct stake *stake = process->stakes;
        process->stakes = stake->next;
        free(stake);
    }
    list_remove(&process->changed_link);
    list_remove(&process->link);
}

/* The totals only grow, so one that comes late, from an earlier connection, changes nothing. */
static void ledger_sum_up(struct ledger *ledger, struct process *process,
                          const struct summary *summary)
{
    struct totals *totals = &process->totals;
    const struct totals *told = &summary->totals;

    /* Folded allocations have no GPU of their own; a process rarely has more than one. */
    if (process->stakes && told->allocations > totals->allocations) {
        struct gpu *gpu = process->stakes->gpu;
        gpu->allocations = count_add(gpu->allocations, told->allocations - totals->allocations);
    }
    totals->peak = max_u64(totals->peak, told->peak);
    totals->allocations = max_u64(totals->allocations, told->allocations);
    totals->failures = max_u64(totals->failures, told->failures);
    totals->leaked = max_u64(totals->leaked, told->leaked);
    totals->folded = max_u64(totals->folded, told->folded);
    totals->resources_folded = max_u64(totals->resources_folded, told->resources_folded);
    totals->incomplete |= told->incomplete;
    totals->resources_incomplete |= told->resources_incomplete;
    charge_spikes(ledger, process, summary);
    charge_mark_changed(ledger, process);
}

static void ledger_count_failure(const struct process *process, const struct change *change)
{
    const struct device *device = process_find_device(process, change->device);
    if (device)
        device->stake->gpu->failures = count_add(device->stake->gpu->failures, change->count);
}

void ledger_apply(struct ledger *ledger, struct process *process, const struct change *change)
{
    switch (change->kind) {
    case CHANGE_SUMMARY:
        ledger_sum_up(ledger, process, change->summary);
        break;
    case CHANGE_FAILURE:
        ledger_count_failure(process, change);
        charge_mark_changed(ledger, process);
        break;
    case CHANGE_DISCONNECT:
    case CHANGE_EXIT:
        records_clear(ledger, process, change->time);
        break;
    default:
        records_apply(ledger, process, change);
        break;
    }
}

void ledger_settle(struct ledger *ledger)
{
    families_settle(ledger);
}
