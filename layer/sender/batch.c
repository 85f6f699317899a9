#include "layer/sender/batch.h"

#include "layer/table/journal.h"
#include "layer/table/share.h"
#include "layer/table/table.h"
#include "proto/frame.h"

/* With at most 128 bytes for a plain change, these keep a frame within BATCH_FRAME_MAX. */
enum {
    CHANGES_MAX = 64,
    FILES_MAX = 2 * SHARE_FILES_MAX,
    TEXT_BYTES_MAX = 2048,
    DESCRIPTION_BYTES = 1024,
    SPIKES_MAX = 16,
};

enum {
    FLAGS_SENT = WIRE__FLAG__FLAG_COUNTED | WIRE__FLAG__FLAG_MAPPED | WIRE__FLAG__FLAG_IMPORTED |
                 WIRE__FLAG__FLAG_INTERNAL | WIRE__FLAG__FLAG_ESTIMATED |
                 WIRE__FLAG__FLAG_INTERNAL_OBJECT | WIRE__FLAG__FLAG_EXPORTED,
};

/*
 * A copy of what is to be sent, so that encoding needs no lock. It points to names and
 * descriptions, which is safe because only the sending thread frees a record that has been taken.
 */
static struct {
    Wire__Batch batch;
    Wire__Totals totals;
    Wire__Change changes[CHANGES_MAX], *change_pointers[CHANGES_MAX];
    Wire__Sharing sharings[CHANGES_MAX];
    Wire__FileIdentity files[FILES_MAX], *file_pointers[FILES_MAX];
    Wire__FailedAllocation failures[JOURNAL_FAILURES_MAX], *failure_pointers[JOURNAL_FAILURES_MAX];
    Wire__HeapSpike spikes[SPIKES_MAX], *spike_pointers[SPIKES_MAX];
    size_t file_count;
    size_t text_bytes;
    struct record *ended;
} stage;

static void stage_sharing(Wire__Sharing *sharing, const struct record *record)
{
    wire__sharing__init(sharing);
    sharing->born = record->share->born;
    sharing->has_id = (record->flags & RECORD_BY_KEY) != 0;
    sharing->id = record->key;
    sharing->files = &stage.file_pointers[stage.file_count];
    for (const struct identity *file = record->share->files; file; file = file->next) {
        Wire__FileIdentity *staged = &stage.files[stage.file_count++];
        wire__file_identity__init(staged);
        staged->device = file->space;
        staged->inode = file->value;
        sharing->files[sharing->n_files++] = staged;
    }
}

static void stage_change(struct record *record, bool ended)
{
    const size_t index = stage.batch.n_changes++;
    Wire__Change *change = stage.change_pointers[index] = &stage.changes[index];

    wire__change__init(change);
    change->record = (uintptr_t)record / _Alignof(struct record);
    if (ended) {
        change->time = record->died;
        change->flags = WIRE__FLAG__FLAG_GONE | (record->flags & WIRE__FLAG__FLAG_LEAKED);
        record->next_dead = stage.ended;
        stage.ended = record;
        return;
    }

    change->time = record->changed;
    change->flags = record->flags & FLAGS_SENT;
    change->device = record->device->slot.number;
    change->type = record->type;
    change->handle = record->handle;
    change->size = record->size;
    change->address = record->address;
    change->extent = record->extent;
    if (record->heap == HEAP_UNKNOWN)
        change->flags |= WIRE__FLAG__FLAG_HEAP_UNKNOWN;
    else
        change->heap = record->heap;

    if (record_share(record)) {
        change->sharing = &stage.sharings[index];
        stage_sharing(change->sharing, record);
    } else if (record->kind == RECORD_NAME) {
        change->name = record->name;
        stage.text_bytes += NAME_SIZE;
    } else if (record->kind == RECORD_DEVICE) {
        change->device_info = record->description;
        stage.text_bytes += DESCRIPTION_BYTES;
    }
}

/* Returns whether it stopped because the frame was full. */
static bool stage_changes(uint64_t until)
{
    while (stage.batch.n_changes < CHANGES_MAX && stage.text_bytes < TEXT_BYTES_MAX &&
           stage.file_count + SHARE_FILES_MAX <= FILES_MAX) {
        bool ended;
        struct record *record = journal_take(until, &ended);
        if (!record)
            return false;
        stage_change(record, ended);
    }
    return true;
}

/* Failures jump the queue: the program may be about to abort. */
static void stage_failures(void)
{
    for (size_t i = 0; i < journal.failure_count; i++) {
        const struct failure *failure = &journal.failures[i];
        Wire__FailedAllocation *staged = stage.failure_pointers[i] = &stage.failures[i];
        wire__failed_allocation__init(staged);
        staged->time = failure->time;
        staged->device = failure->device;
        staged->heap = failure->heap == HEAP_UNKNOWN ? -1 : failure->heap;
        staged->size = failure->size;
        staged->type = failure->type;
        staged->count = failure->count;
    }
    stage.batch.n_failures = journal.failure_count;
    journal.failure_count = 0;
}

static void stage_heap_spikes(struct device *device)
{
    for (uint32_t heap = 0; heap < VK_MAX_MEMORY_HEAPS; heap++) {
        if (journal.folded_since_batch && device->heap_high[heap] > device->heap_bytes[heap] &&
            stage.batch.n_heap_spikes < SPIKES_MAX) {
            const size_t index = stage.batch.n_heap_spikes++;
            Wire__HeapSpike *spike = stage.spike_pointers[index] = &stage.spikes[index];
            wire__heap_spike__init(spike);
            spike->device = device->slot.number;
            spike->heap = heap;
            spike->size = device->heap_high[heap];
        }
        device->heap_high[heap] = device->heap_bytes[heap];
    }
}

static void stage_totals(void)
{
    journal.totals.peak = max_u64(journal.totals.peak, journal.high);
    stage.totals = journal.totals;
    stage.batch.totals = &stage.totals;

    if (journal.folded_since_batch)
        stage.batch.spike = journal.high;
    for (struct slot *slot = dispatch_devices; slot; slot = slot->next)
        stage_heap_spikes((struct device *)slot);
    journal.high = journal.rss;
    journal.folded_since_batch = false;
}

static void stage_begin(void)
{
    wire__batch__init(&stage.batch);
    stage.batch.changes = stage.change_pointers;
    stage.batch.failures = stage.failure_pointers;
    stage.batch.heap_spikes = stage.spike_pointers;
    stage.file_count = 0;
    stage.text_bytes = 0;
    stage.ended = NULL;
}

static void stage_free_ended(void)
{
    table_lock();
    while (stage.ended) {
        struct record *record = stage.ended;
        stage.ended = record->next_dead;
        journal_free_record(record);
    }
    table_unlock();
}

static size_t stage_pack(uint8_t *out)
{
    Wire__Message message = WIRE__MESSAGE__INIT;
    message.body_case = WIRE__MESSAGE__BODY_BATCH;
    message.batch = &stage.batch;
    return frame_pack(&message.base, out);
}

size_t batch_encode(uint8_t *out, uint64_t until, bool *more)
{
    stage_begin();
    *more = false;

    table_lock();
    const bool news = journal.news;
    if (news) {
        *more = stage_changes(until);
        stage_failures();
        stage_totals();
        stage.batch.time = until;
        journal.news = journal.dead || !list_is_empty(&journal.changed);
    }
    table_unlock();
    if (!news)
        return 0;

    const size_t size = stage_pack(out);
    if (stage.ended)
        stage_free_ended();
    return size;
}

size_t batch_encode_summary(uint8_t *out, uint64_t until, bool final)
{
    stage_begin();

    table_lock();
    const bool behind = journal_is_behind(until);
    if (behind && final)
        journal_admit_losses(until);
    stage_failures();
    stage_totals();
    table_unlock();

    /* The daemon would move the changes that are still to come up to `time`. */
    stage.batch.time = behind && !final ? 0 : until;
    stage.batch.behind_at = behind ? until : 0;
    stage.batch.last = final && !behind;
    return stage_pack(out);
}
