#include "layer/sender/batch.h"

#include "layer/sender/encode.h"
#include "layer/table/journal.h"
#include "layer/table/table.h"
#include "proto/frame.h"

#include <endian.h>
#include <string.h>

enum {
    MESSAGE_BATCH = 2, /* the field's number */

    /* Changes are copied a chunk at a time, so that the lock is never held for long. */
    CHUNK = 32,
    CHUNK_ATTACHMENTS_MAX = 2 * ENCODE_ATTACHMENT_MAX,
    CHUNK_BYTES_MAX = CHUNK * ENCODE_CHANGE_MAX + CHUNK_ATTACHMENTS_MAX,

    SPIKES_MAX = 16,
    BUDGETS_MAX = 2 * VK_MAX_MEMORY_HEAPS,
    SUMMARY_BYTES_MAX = 2816, /* all of a batch but its changes */
};

struct chunk {
    struct staged_change changes[CHUNK];
    size_t count;
    uint8_t attachments[CHUNK_ATTACHMENTS_MAX];
};

struct summary {
    Wire__Batch batch;
    Wire__Totals totals;
    Wire__FailedAllocation failures[JOURNAL_FAILURES_MAX], *failure_pointers[JOURNAL_FAILURES_MAX];
    Wire__HeapSpike spikes[SPIKES_MAX], *spike_pointers[SPIKES_MAX];
    Wire__HeapBudget budgets[BUDGETS_MAX], *budget_pointers[BUDGETS_MAX];
};

/* Not on the stack, which may be a small one of the program's. */
static struct chunk chunk;
static struct summary summary;

/* Returns whether changes made up to `until` may remain. */
static bool chunk_take(uint64_t until)
{
    uint8_t *attached = chunk.attachments;

    for (chunk.count = 0;
         chunk.count < CHUNK && attached <= chunk.attachments + ENCODE_ATTACHMENT_MAX;
         chunk.count++) {
        struct staged_change *staged = &chunk.changes[chunk.count];
        struct record *record = journal_take(until, &staged->ended);
        if (!record)
            return false;

        staged->record = *record;
        staged->id = encode_id(record);
        staged->device = record->device->slot.number;
        uint8_t *end = staged->ended ? attached : encode_attachment(attached, record);
        staged->attachment_size = (uint16_t)(end - attached);
        attached = end;
        if (staged->ended)
            journal_free_record(record);
    }
    return true;
}

static uint8_t *chunk_encode(uint8_t *out)
{
    const uint8_t *attachment = chunk.attachments;

    for (size_t i = 0; i < chunk.count; i++) {
        out = encode_change(out, &chunk.changes[i], attachment);
        attachment += chunk.changes[i].attachment_size;
    }
    return out;
}

/* Failures jump the queue: the program may be about to abort. */
static void summary_take_failures(void)
{
    for (size_t i = 0; i < journal.failure_count; i++) {
        const struct failure *failure = &journal.failures[i];
        Wire__FailedAllocation *staged = summary.failure_pointers[i] = &summary.failures[i];
        wire__failed_allocation__init(staged);
        staged->time = failure->time;
        staged->device = failure->device;
        staged->heap = failure->heap == HEAP_UNKNOWN ? -1 : failure->heap;
        staged->size = failure->size;
        staged->type = failure->type;
        staged->count = failure->count;
        staged->budget = failure->budget;
        staged->stack = failure->stack;
        staged->simulated = failure->simulated;
    }
    summary.batch.n_failures = journal.failure_count;
    journal.failure_count = 0;
}

static void summary_take_spikes(struct device *device)
{
    for (uint32_t heap = 0; heap < VK_MAX_MEMORY_HEAPS; heap++) {
        if (device->heap_high[heap] == device->heap_bytes[heap])
            continue;
        if (journal.folded_since_batch && summary.batch.n_heap_spikes < SPIKES_MAX) {
            const size_t index = summary.batch.n_heap_spikes++;
            Wire__HeapSpike *spike = summary.spike_pointers[index] = &summary.spikes[index];
            wire__heap_spike__init(spike);
            spike->device = device->slot.number;
            spike->heap = heap;
            spike->size = device->heap_high[heap];
        }
        device->heap_high[heap] = device->heap_bytes[heap];
    }
}

/* Once the daemon knows the device. Those that do not fit wait for the next batch. */
static void summary_take_budgets(struct device *device)
{
    if (!device->budgets_changed || !device->record || !(device->record->flags & RECORD_SENT))
        return;
    if (summary.batch.n_budgets + VK_MAX_MEMORY_HEAPS > BUDGETS_MAX) {
        journal.news = true;
        return;
    }
    device->budgets_changed = false;
    for (uint32_t heap = 0; heap < VK_MAX_MEMORY_HEAPS; heap++) {
        const size_t index = summary.batch.n_budgets;
        Wire__HeapBudget *budget = summary.budget_pointers[index] = &summary.budgets[index];
        wire__heap_budget__init(budget);
        budget->device = device->slot.number;
        budget->heap = heap;
        budget->budget = device->heap_budgets[heap];
        summary.batch.n_budgets += budget->budget != 0;
    }
}

static void summary_take(void)
{
    wire__batch__init(&summary.batch);
    summary.batch.totals = &summary.totals;
    summary.batch.failures = summary.failure_pointers;
    summary.batch.heap_spikes = summary.spike_pointers;
    summary.batch.budgets = summary.budget_pointers;

    journal.news = journal_is_behind(UINT64_MAX);
    journal.totals.peak = max_u64(journal.totals.peak, journal.high);
    summary.totals = journal.totals;
    summary_take_failures();
    if (journal.folded_since_batch)
        summary.batch.spike = journal.high;
    for (struct slot *slot = dispatch_devices; slot; slot = slot->next) {
        summary_take_spikes((struct device *)slot);
        summary_take_budgets((struct device *)slot);
    }
    journal.high = journal.rss;
    journal.folded_since_batch = false;
}

static uint8_t *frame_body(uint8_t *frame)
{
    return frame + FRAME_HEADER_SIZE + ENCODE_LENGTH_SIZE;
}

/* Adds the summary after the changes that end at `end`, and returns the frame's size. */
static size_t frame_finish(uint8_t *frame, uint8_t *end)
{
    end += protobuf_c_message_pack(&summary.batch.base, end);
    encode_length(frame + FRAME_HEADER_SIZE, MESSAGE_BATCH, end);

    const uint32_t length = htole32((uint32_t)(end - frame) - FRAME_HEADER_SIZE);
    memcpy(frame, &length, FRAME_HEADER_SIZE);
    return (size_t)(end - frame);
}

size_t batch_encode(uint8_t *out, uint64_t until, bool *more)
{
    const uint8_t *limit = out + BATCH_FRAME_MAX - SUMMARY_BYTES_MAX - CHUNK_BYTES_MAX;
    uint8_t *end = frame_body(out);

    table_lock();
    *more = journal.news;
    if (!*more) {
        table_unlock();
        return 0;
    }
    do {
        *more = chunk_take(until);
        table_unlock();
        end = chunk_encode(end);
        table_lock();
    } while (*more && end <= limit);
    summary_take();
    table_unlock();

    summary.batch.time = until;
    return frame_finish(out, end);
}

size_t batch_encode_summary(uint8_t *out, uint64_t until, bool final)
{
    table_lock();
    const bool behind = journal_is_behind(until);
    if (behind && final)
        journal_mark_losses(until);
    summary_take();
    table_unlock();

    /* The daemon would move the changes that are still to come up to `time`. */
    summary.batch.time = behind && !final ? 0 : until;
    summary.batch.behind_at = behind ? until : 0;
    summary.batch.last = final && !behind;
    return frame_finish(out, frame_body(out));
}
