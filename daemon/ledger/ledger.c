#include "daemon/ledger/api/ledger.h"

#include "daemon/ledger/core/charge.h"
#include "daemon/ledger/core/record_store.h"
#include "daemon/ledger/core/state.h"
#include "daemon/ledger/ending.h"
#include "daemon/ledger/record.h"
#include "daemon/ledger/resources/block.h"
#include "daemon/ledger/sampled/remainder.h"
#include "daemon/ledger/sampled/sampled.h"
#include "daemon/ledger/sharing/share_group.h"

#include <stdlib.h>

struct ledger *ledger_new(void)
{
    struct ledger *ledger = calloc(1, sizeof(*ledger));
    if (!ledger)
        return NULL;

    list_init(&ledger->processes);
    list_init(&ledger->gpus);
    list_init(&ledger->peak_readers);
    list_init(&ledger->unbalanced);
    share_groups_init(ledger);
    return ledger;
}

void ledger_free(struct ledger *ledger)
{
    if (!ledger)
        return;
    share_groups_clear(ledger);
    while (!list_is_empty(&ledger->gpus))
        free(container_of(list_shift(&ledger->gpus), struct gpu, link));
    free(ledger);
}

void ledger_observe(struct ledger *ledger, struct ledger_observer observer)
{
    ledger->observer = observer;
}

struct process *ledger_add_process(struct ledger *ledger, uint32_t pid, uint32_t uid,
                                   struct quota *quota, void *owner)
{
    struct process *process = malloc(sizeof(*process));
    if (!process)
        return NULL;

    *process =
        (struct process){.ledger = ledger, .owner = owner, .pid = pid, .uid = uid, .quota = quota};
    list_init(&process->devices);
    record_store_init(process);
    blocks_init(process);
    list_append(&ledger->processes, &process->link);
    ledger->process_count++;
    return process;
}

/* Whether it is the one of its process's references through which its object counts in a set. */
static bool member_leads_its_process(const struct member *member)
{
    struct member *const *siblings;
    const uint32_t count = member_siblings(member, &siblings);

    for (uint32_t i = 0; i < count; i++)
        if (!siblings[i]->sampled &&
            siblings[i]->record->device->process == member->record->device->process)
            return siblings[i] == member;
    return false;
}

/* Charges a set with what a process that has just joined it holds already. */
static void set_take_in(struct process *process, size_t slot)
{
    const struct pool *pool = record_store_pool(process, RECORD_OBJECT);
    uint32_t cursor = 0;

    for (const struct record *record; (record = pool_next(pool, &cursor));) {
        if (record->kind != RECORD_OBJECT)
            continue;
        struct charge private = charge_of_private(record);
        struct charge *charge = record->member ? &record->member->charge : &private;
        if (record->member) {
            charge->sets &= (uint8_t) ~(1U << slot);
            charge->sets |= (uint8_t)(member_leads_its_process(record->member) << slot);
        }
        if (charge->process_gpu && (charge->sets >> slot & 1))
            charge_set(process->sets[slot], charge, charge->layer_size);
    }
}

bool process_join_set(struct process *process, struct process_set *set)
{
    for (size_t slot = 0; slot < PROCESS_SETS_MAX; slot++) {
        if (!process->sets[slot]) {
            process->sets[slot] = set;
            set_take_in(process, slot);
            return true;
        }
    }
    return false;
}

void process_leave_set(struct process *process, const struct process_set *set)
{
    for (size_t slot = 0; slot < PROCESS_SETS_MAX; slot++)
        if (process->sets[slot] == set)
            process->sets[slot] = NULL;
}

void ledger_remove_process(struct ledger *ledger, struct process *process, uint64_t time)
{
    const bool had_sample = process->has_sample;

    ledger->now = time;
    sampled_clear(ledger, process, time);
    while (!process_end_memory(ledger, process, time) || !ledger_sweep(ledger, process, time))
        continue;
    remainders_rebalance(ledger);
    free(process->sampled);
    while (process->gpus) {
        struct process_gpu *process_gpu = process->gpus;
        process->gpus = process_gpu->next;
        list_remove(&process_gpu->gpu_link);
        peaks_forget_meter(ledger, &process_gpu->rss);
        free(process_gpu);
    }
    peaks_forget_meter(ledger, &process->rss);
    list_remove(&process->link);
    ledger->process_count--;
    free(process);
    if (had_sample)
        sampled_finish_scan(ledger);
}

/*
 * The total says how many allocations there were, and the records say on which GPUs. Those that
 * have no record, because they were folded, go to the GPU that the process allocated on last.
 */
static void ledger_count_allocations(struct process *process, const struct totals *reported)
{
    uint64_t *left = &process->unplaced_allocations;
    bool had_records = false;

    *left += excess_u64(reported->allocations, process->totals.allocations);
    process_for_each_own_gpu (process_gpu, process) {
        const uint64_t count = min_u64(process_gpu->new_allocations, *left);
        if (process_gpu->new_allocations) {
            had_records = true;
            process->latest_gpu = process_gpu;
        }
        process_gpu->gpu->allocations = count_add(process_gpu->gpu->allocations, count);
        process_gpu->new_allocations = 0;
        *left -= count;
    }
    /* Otherwise their records are still to come: totals run ahead of a long run of changes. */
    if (process->latest_gpu && (!had_records || reported->folded > process->totals.folded)) {
        struct gpu *gpu = process->latest_gpu->gpu;
        gpu->allocations = count_add(gpu->allocations, *left);
        *left = 0;
    }
}

static void ledger_note_budget(const struct process *process, uint32_t number, int32_t told_heap,
                               uint64_t budget)
{
    const struct device *device = process_find_device(process, number);
    const int32_t heap = device ? device_heap(device, told_heap) : HEAP_UNKNOWN;

    if (heap == HEAP_UNKNOWN || !budget)
        return;
    struct gpu *gpu = device->process_gpu->gpu;
    /* Some drivers subtract more than there is, and the difference wraps round. */
    gpu->budgets[heap] = budget / 2 > gpu->info.heaps[heap].size ? 0 : budget;
}

/* Totals only grow, so a late summary from an earlier connection cannot lower them. */
static void ledger_sum_up(struct ledger *ledger, struct process *process,
                          const struct summary *summary)
{
    struct totals *totals = &process->totals;
    const struct totals *reported = &summary->totals;

    ledger_count_allocations(process, reported);
    totals->peak = max_u64(totals->peak, reported->peak);
    totals->allocations = max_u64(totals->allocations, reported->allocations);
    totals->failures = max_u64(totals->failures, reported->failures);
    totals->leaked = max_u64(totals->leaked, reported->leaked);
    totals->folded = max_u64(totals->folded, reported->folded);
    totals->resources_folded = max_u64(totals->resources_folded, reported->resources_folded);
    totals->incomplete |= reported->incomplete;
    totals->resources_incomplete |= reported->resources_incomplete;
    charge_spikes(ledger, process, summary);
    for (uint32_t i = 0; i < summary->budget_count; i++) {
        const struct heap_size *budget = &summary->heaps[summary->heap_spike_count + i];
        ledger_note_budget(process, budget->device, (int32_t)budget->heap, budget->size);
    }
    charge_mark_changed(ledger, process);
}

static void ledger_count_failure(struct process *process, const struct change *change)
{
    const struct device *device = process_find_device(process, change->device);
    if (!device)
        return;
    struct gpu *gpu = device->process_gpu->gpu;
    if (!(change->flags & FAILURE_SIMULATED))
        gpu->failures = count_add(gpu->failures, change->count);
    process->failures_heard = count_add(process->failures_heard, change->count);
}

static void ledger_follow_scanner(struct ledger *ledger, const struct change *change)
{
    const bool has_scanner = change->kind == CHANGE_SCAN_END;

    if (!has_scanner || !ledger->has_scanner) {
        list_for_each (struct process, process, &ledger->processes, link) {
            if (!has_scanner)
                sampled_clear(ledger, process, change->time);
            charge_mark_changed(ledger, process);
        }
    }
    ledger->has_scanner = has_scanner;
    ledger->covers = change->handle;
    sampled_finish_scan(ledger);
}

/* Returns false if it has done only a part of ending the record that had the change's id. */
static bool ledger_change_record(struct ledger *ledger, struct process *process,
                                 const struct change *change)
{
    struct record *known = record_find(process, change->record);

    process->store.generation++;
    if (known && change->kind == CHANGE_OBJECT && record_update(ledger, known, change))
        return true;
    if (known) {
        known->flags |= change->kind == CHANGE_GONE ? change->flags & OBJECT_LEAKED : 0;
        if (known->kind == RECORD_DEVICE &&
            !device_end_contents(ledger, known->device, change->time))
            return false;
        record_remove(ledger, known, change->time);
    }
    if (!blocks_evict_part(ledger, process))
        return false;
    if (change->kind != CHANGE_GONE)
        record_add(ledger, process, change);
    return true;
}

/*
 * For a change that is older than the process's last sample, which may have counted its bytes
 * already. The two may never have been there together, so only the layer's part can make a peak.
 */
static void ledger_apply_late(struct ledger *ledger, struct process *process,
                              const struct change *change)
{
    const struct device *device = process_find_device(process, change->device);

    ledger->sampling++;
    if (device && (change->flags & OBJECT_COUNTED))
        remainder_absorb(ledger, device->process_gpu,
                         device_place(device, device_heap(device, change->heap)), change->size);
    while (!ledger_change_record(ledger, process, change))
        continue;
    remainders_rebalance(ledger);
    ledger->sampling--;
    process_for_each_own_gpu (process_gpu, process)
        charge_raise_layer(ledger, process_gpu);
}

bool ledger_apply(struct ledger *ledger, struct process *process, const struct change *change)
{
    bool is_done = true;

    ledger->now = change->time;
    switch (change->kind) {
    case CHANGE_OBJECT:
        if (process->has_sample && change->time < process->sampled_at)
            ledger_apply_late(ledger, process, change);
        else
            is_done = ledger_change_record(ledger, process, change);
        break;
    case CHANGE_SAMPLE:
        sampled_apply(ledger, process, change->detail, change->time);
        break;
    case CHANGE_SCAN_END:
    case CHANGE_SCANNER_GONE:
        ledger_follow_scanner(ledger, change);
        break;
    case CHANGE_SUMMARY:
        ledger_sum_up(ledger, process, change->summary);
        if (process->rss.value > process->rss.high)
            charge_raise_all(ledger);
        break;
    case CHANGE_FAILURE:
        ledger_count_failure(process, change);
        ledger_note_budget(process, change->device, change->heap, change->budget);
        charge_mark_changed(ledger, process);
        break;
    case CHANGE_EXIT:
        sampled_clear(ledger, process, change->time);
        is_done = process_end_memory(ledger, process, change->time);
        sampled_finish_scan(ledger);
        break;
    case CHANGE_DISCONNECT:
        is_done = process_end_memory(ledger, process, change->time);
        break;
    default:
        is_done = ledger_change_record(ledger, process, change);
        break;
    }
    remainders_rebalance(ledger);
    return is_done;
}

void ledger_settle(struct ledger *ledger)
{
    share_groups_settle(ledger);
    remainders_rebalance(ledger);
}
