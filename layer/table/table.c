#include "layer/table/table.h"

#include "layer/base/lock.h"
#include "layer/table/journal.h"
#include "layer/table/sparse.h"

static struct hash by_handle;
static struct hash by_key;

static uint64_t handle_hash(uint64_t handle)
{
    return hash_mix(0, handle);
}

/* One object may own thousands of ranges, so those are spread by address too. */
static uint64_t key_hash(enum record_kind kind, uint64_t key, uint64_t address)
{
    return hash_mix(kind == RECORD_RANGE ? address << 1 : 0, key);
}

static uint64_t by_handle_hash(const struct hash_node *node)
{
    return handle_hash(container_of(node, struct record, by_handle)->handle);
}

static uint64_t by_key_hash(const struct hash_node *node)
{
    const struct record *record = container_of(node, struct record, by_key);
    return key_hash(record->kind, record->key, record->address);
}

void table_init(void)
{
    lock_release(&layer_lock);
    hash_init(&by_handle, by_handle_hash);
    hash_init(&by_key, by_key_hash);
    share_init();
    journal_init();
}

void table_lock(void)
{
    lock_take(&layer_lock);
}

bool table_lock_within(uint32_t ms)
{
    return lock_wait(&layer_lock, ms * NS_PER_MS);
}

void table_unlock(void)
{
    const bool wake = journal.wake_due;
    journal.wake_due = false;
    lock_release(&layer_lock);
    if (wake)
        sem_post(&journal.wake);
}

struct record *table_new(struct device *device, enum record_kind kind, VkObjectType type,
                         uint64_t handle)
{
    if (kind == RECORD_DEVICE ? !journal_add_device(device) : !device->record)
        return NULL;
    struct record *record = journal_new_record(device, kind);
    if (record) {
        record->handle = handle;
        record->type = type;
        record->heap = device->memory.memoryHeapCount == 1 ? 0 : HEAP_UNKNOWN;
    }
    return record;
}

static struct record *resource_enter(struct record *record)
{
    if (record) {
        record_set(record, RECORD_BY_HANDLE);
        hash_insert(&by_handle, &record->by_handle, handle_hash(record->handle));
    }
    return record;
}

struct record *table_new_resource(struct device *device, enum record_kind kind, uint64_t handle)
{
    struct record *record = device->record ? journal_new_record(device, kind) : NULL;
    if (record)
        record->handle = handle;
    return resource_enter(record);
}

struct record *table_add_plane(const struct record *image)
{
    return resource_enter(journal_clone(image));
}

/* Imports stay out of the heaps' totals: their heap is the allocator's to say. */
static bool record_fills_heap(const struct record *record)
{
    return record->heap != HEAP_UNKNOWN && !(record->flags & WIRE__FLAG__FLAG_IMPORTED);
}

static void record_count(struct record *record)
{
    journal.rss += record_share(record) ? share_enter(record) : record->size;
    journal.high = max_u64(journal.high, journal.rss);
    if (record_fills_heap(record)) {
        struct device *device = record->device;
        const uint64_t bytes = device->heap_bytes[record->heap] += record->size;
        device->heap_high[record->heap] = max_u64(device->heap_high[record->heap], bytes);
    }
}

void table_insert(struct record *record)
{
    if (record->flags & RECORD_BY_HANDLE)
        hash_insert(&by_handle, &record->by_handle, by_handle_hash(&record->by_handle));
    if (record->flags & RECORD_BY_KEY)
        hash_insert(&by_key, &record->by_key, by_key_hash(&record->by_key));
    if (record->flags & WIRE__FLAG__FLAG_COUNTED)
        record_count(record);
    journal_change(record);
}

void table_withdraw(struct record *record)
{
    if (record->flags & RECORD_BY_HANDLE)
        hash_remove(&by_handle, &record->by_handle, by_handle_hash(&record->by_handle));
    if (record->flags & RECORD_BY_KEY)
        hash_remove(&by_key, &record->by_key, by_key_hash(&record->by_key));
    if (record->flags & WIRE__FLAG__FLAG_COUNTED) {
        journal.rss -= record_share(record) ? share_leave(record) : record->size;
        if (record_fills_heap(record))
            record->device->heap_bytes[record->heap] -= record->size;
    }
}

void table_share(struct record *record, struct file_identity file)
{
    if (!share_attach(record, file))
        journal_mark_incomplete();
}

void table_retire(struct record *record)
{
    if (record->flags & RECORD_LINGERING) {
        struct record **link = &record->device->lingering;
        while (*link != record)
            link = &(*link)->next_lingering;
        *link = record->next_lingering;
    } else if (!record_is_journalled(record) && record->sparse) {
        sparse_end(record);
    }
    table_withdraw(record);
    journal_end(record);
}

void table_forget_handle(struct record *record)
{
    hash_remove(&by_handle, &record->by_handle, by_handle_hash(&record->by_handle));
    record_clear(record, RECORD_BY_HANDLE | RECORD_HELD);
}

struct record *table_find(const struct device *device, enum record_kind kind, VkObjectType type,
                          uint64_t handle)
{
    hash_for_each_match (struct record, record, &by_handle, handle_hash(handle), by_handle)
        if (record->handle == handle && record->device == device && record->kind == kind &&
            record->type == type)
            return record;
    return NULL;
}

struct record *table_find_resource(const struct device *device, enum record_kind kind,
                                   uint64_t handle)
{
    hash_for_each_match (struct record, record, &by_handle, handle_hash(handle), by_handle)
        if (record->handle == handle && record->device == device && record->kind == kind)
            return record;
    return NULL;
}

struct record *table_find_release(const struct device *device, uint64_t id, bool imported)
{
    struct record *best = NULL;
    int32_t best_score = -1;

    /* A device that imports its own memory, or the same twice, has several with one id. */
    hash_for_each_match (struct record, record, &by_key, key_hash(RECORD_MEMORY, id, 0), by_key) {
        if (record->key != id || record->device != device || record->kind != RECORD_MEMORY)
            continue;
        const int32_t score = 2 * !(record->flags & RECORD_HELD) +
                              (imported == ((record->flags & WIRE__FLAG__FLAG_IMPORTED) != 0));
        if (score > best_score) {
            best = record;
            best_score = score;
        }
    }
    return best;
}

struct record *table_find_range(const struct device *likely_device, enum record_kind kind,
                                uint64_t driver_handle, uint64_t address, uint32_t *count)
{
    const uint64_t hash = key_hash(kind, driver_handle, address);
    struct record *best = NULL;
    int32_t best_score = -1;

    hash_for_each_match (struct record, record, &by_key, hash, by_key) {
        if (record->key != driver_handle || record->kind != kind ||
            record->device->instance != likely_device->instance ||
            (kind == RECORD_RANGE && record->address != address))
            continue;
        if (count)
            *count += record->device == likely_device;
        const int32_t score = 2 * (record->device == likely_device) + (record->address == address);
        if (score > best_score) {
            best = record;
            best_score = score;
        }
    }
    return best;
}

void table_visit(const struct device *device, void (*visit)(struct record *record))
{
    uint32_t cursor = 0;

    if (!device->supply)
        return;
    for (struct record *record; (record = pool_next(&device->supply->pool, &cursor));)
        if (!(record->flags & RECORD_DEAD))
            visit(record);
}

static void record_mark_leak(struct record *record)
{
    if ((record->flags & RECORD_HELD) && (record->flags & WIRE__FLAG__FLAG_COUNTED) &&
        !(record_share(record) && share_has_leaked(record->share))) {
        record_set(record, WIRE__FLAG__FLAG_LEAKED);
        journal.totals.leaked += record->size;
        journal_announce();
    }
}

void table_mark_leaks(const struct device *device)
{
    table_visit(device, record_mark_leak);
}

static void record_retire_memory_or_range(struct record *record)
{
    if (record->kind != RECORD_DEVICE && record->kind != RECORD_NAME && !record_is_resource(record))
        table_retire(record);
}

static void record_retire_resource(struct record *record)
{
    if (record_is_resource(record)) {
        record_set(record, WIRE__FLAG__FLAG_LEAKED);
        table_retire(record);
    }
}

/* A sparse resource is among these, and must end its pieces itself. */
static void record_retire_unbound(struct record *record)
{
    if (!record_is_journalled(record))
        record_retire_resource(record);
}

static void record_retire_name(struct record *record)
{
    if (record->kind == RECORD_NAME)
        table_retire(record);
}

/* In this order, so that the daemon can say what was in a block that leaked, and name it. */
void table_end_device(struct device *device)
{
    if (!device->record)
        return;
    table_visit(device, record_retire_memory_or_range);
    table_visit(device, record_retire_unbound);
    table_visit(device, record_retire_resource);
    table_visit(device, record_retire_name);
    table_retire(device->record);
    device->record = NULL;
    journal_drop_spares(device);
}
