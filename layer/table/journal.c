#include "layer/table/journal.h"

#include "layer/base/ticker.h"
#include "layer/table/share.h"

#include <stdlib.h>
#include <string.h>

enum {
    /* A record is two events, its birth and its death. So 104,000 events a second never fold. */
    ROOM_PER_MS = 52,
    /* Under `vkmemctl run`, a whole report is worth up to 60 MB, and there is no limit of rate. */
    MEASURED_BACKLOG_MAX = 16 * 1024,
    MEASURED_DETAILS_MAX = 512 * 1024,
    /* A free that is lost counts from the process's end instead. This much later does no harm. */
    LATE_END_MAX_MS = 100,
    PREFETCH_DISTANCE = 3,
};

_Alignas(64) struct journal journal;

void journal_init(void)
{
    memset(&journal, 0, sizeof(journal));
    journal.dead_end = &journal.dead;
    wire__totals__init(&journal.totals);
    list_init(&journal.changed);
    list_init(&journal.settled);
    sem_init(&journal.wake, 0, 0);
}

void journal_announce(void)
{
    journal.news = true;
    if (journal.sender_waits) {
        journal.sender_waits = false;
        journal.wake_due = true;
    }
}

/* Strictly increasing. A record that will most likely fold makes do with the coarse clock. */
static uint64_t journal_stamp(bool precise)
{
    const uint64_t now = precise ? ticker_now() : clock_ns(CLOCK_MONOTONIC_COARSE);
    return journal.last_time = max_u64(now, journal.last_time + 1);
}

static struct allowance *allowance_of(const struct record *record)
{
    return &journal.allowances[record_is_detail(record)];
}

void journal_mark_incomplete(void)
{
    journal.totals.incomplete = true;
    journal_announce();
}

void journal_mark_details_incomplete(void)
{
    journal.totals.resources_incomplete = true;
    journal_announce();
}

bool journal_add_device(struct device *device)
{
    if (!device->supply && (device->supply = calloc(1, sizeof(*device->supply)))) {
        device->supply->pool.item_size = sizeof(struct record);
        device->supply->next = journal.supplies;
        journal.supplies = device->supply;
    }
    return device->supply;
}

static struct record *journal_take_fresh(struct pool *pool, enum record_kind kind)
{
    uint8_t slot;
    struct record *record = pool_take(pool, &slot);

    if (record)
        record->slot = slot;
    else if (kind >= RECORD_BUFFER)
        journal_mark_details_incomplete();
    else
        journal_mark_incomplete();
    return record;
}

/* The program and the sender take turns with a record, so it is in another core's cache. */
static void record_prefetch(const void *record)
{
    __builtin_prefetch(record, 1);
    __builtin_prefetch((const char *)record + sizeof(struct record) / 2, 1);
    __builtin_prefetch((const char *)record + sizeof(struct record) - 1, 1);
}

struct record *journal_new_record(struct device *device, enum record_kind kind)
{
    struct record_supply *supply = device->supply;

    if (supply->spare_count > PREFETCH_DISTANCE)
        record_prefetch(supply->spares[supply->spare_count - 1 - PREFETCH_DISTANCE]);
    struct record *record = supply->spare_count ? supply->spares[--supply->spare_count]
                                                : journal_take_fresh(&supply->pool, kind);
    if (!record)
        return NULL;

    /* Field by field: to clear this much, compilers use an instruction that starts slowly. */
    list_init(&record->queue);
    record->device = device;
    record->share = NULL;
    record->handle = record->size = record->address = record->extent = record->key = 0;
    record->type = 0;
    record->resource_count = 0;
    record->last_z = record->flags = record->stack = 0;
    record->kind = (uint8_t)kind;
    return record;
}

struct record *journal_clone(const struct record *resource)
{
    struct record *record = journal_new_record(resource->device, resource->kind);

    if (record) {
        record->handle = resource->handle;
        record->purpose = resource->purpose;
        record->format = resource->format;
        record->last_x = resource->last_x;
        record->last_y = resource->last_y;
        record->last_z = resource->last_z;
        record->stack = resource->stack;
    }
    return record;
}

static void journal_recycle(struct record *record)
{
    struct record_supply *supply = record->device->supply;

    if (supply->spare_count < ARRAY_SIZE(supply->spares) && record->device->record)
        supply->spares[supply->spare_count++] = record;
    else
        pool_give_back(&supply->pool, record, record->slot);
}

void journal_drop_spares(struct device *device)
{
    struct record_supply *supply = device->supply;

    while (supply->spare_count) {
        struct record *record = supply->spares[--supply->spare_count];
        pool_give_back(&supply->pool, record, record->slot);
    }
}

/* A block's address is its id on the wire. So it is not used again while a resource names it. */
void journal_free_record(struct record *record)
{
    record_set(record, RECORD_DEAD);
    if (record->kind == RECORD_MEMORY) {
        if (record->share)
            share_free(record->share);
        if (record->resource_count) {
            record_set(record, RECORD_FREED);
            return;
        }
    } else if (record_is_resource(record)) {
        struct record *block = record->block;
        if (block && --block->resource_count == 0 && (block->flags & RECORD_FREED))
            journal_recycle(block);
    } else if (record->kind == RECORD_NAME) {
        free(record->name);
    } else if (record->kind == RECORD_DEVICE) {
        free(record->description);
    }
    journal_recycle(record);
}

static void journal_queue(struct record *record)
{
    record_set(record, RECORD_QUEUED);
    list_remove(&record->queue);
    list_append(&journal.changed, &record->queue);
}

void journal_change(struct record *record)
{
    if (!(record->flags & RECORD_QUEUED)) {
        record->changed = journal_stamp(allowance_of(record)->room > 0);
        journal_queue(record);
    }
    journal_announce();
}

static void journal_fold(struct record *record)
{
    if (record_is_journalled(record)) {
        journal.totals.folded++;
        if (record_is_detail(record))
            journal.totals.resources_folded++;
        else
            journal.folded_since_batch = true;
        journal_announce();
    }
    list_remove(&record->queue);
    journal_free_record(record);
}

void journal_end(struct record *record)
{
    if (!(record->flags & RECORD_SENT)) {
        struct allowance *allowance = allowance_of(record);
        if (allowance->room == 0 || !(record->flags & RECORD_QUEUED)) {
            journal_fold(record);
            return;
        }
        allowance->room--;
        allowance->backlog++;
    }
    if (!(record->flags & RECORD_QUEUED))
        list_remove(&record->queue);
    record_set(record, RECORD_DEAD);
    record->died = journal_stamp(true);
    record->next_dead = NULL;
    *journal.dead_end = record;
    journal.dead_end = &record->next_dead;
    journal_announce();
}

static bool failure_repeats(const struct failure *failure, const struct failure *last)
{
    return last->size == failure->size && last->heap == failure->heap &&
           last->device == failure->device && last->stack == failure->stack &&
           last->simulated == failure->simulated;
}

void journal_fail(const struct device *device, struct failure failure)
{
    failure.time = journal_stamp(true);
    failure.count = 1;
    failure.budget = failure.heap < VK_MAX_MEMORY_HEAPS ? device->heap_budgets[failure.heap] : 0;
    failure.device = device->slot.number;

    /* With no room left the newest stays, since it is the one that a program dies of. */
    if (journal.failure_count > 0) {
        const struct failure *last = &journal.failures[journal.failure_count - 1];
        if (journal.failure_count == JOURNAL_FAILURES_MAX || failure_repeats(&failure, last)) {
            failure.count += last->count;
            journal.failure_count--;
        }
    }
    journal.failures[journal.failure_count++] = failure;
    journal.totals.failures++;
    journal_announce();
}

static struct record *journal_take_dead(void)
{
    struct record *record = journal.dead;
    journal.dead = record->next_dead;
    if (!journal.dead)
        journal.dead_end = &journal.dead;
    return record;
}

/* Leaves the live records alone on `changed`, oldest first, as if none had ever been sent. */
static void journal_rewind(void)
{
    while (journal.dead) {
        struct record *record = journal_take_dead();
        list_remove(&record->queue);
        journal_free_record(record);
    }
    memset(journal.allowances, 0, sizeof(journal.allowances));

    while (!list_is_empty(&journal.changed)) {
        struct record *record = container_of(list_shift(&journal.changed), struct record, queue);
        record_clear(record, RECORD_QUEUED);
        list_append(&journal.settled, &record->queue);
    }
    while (!list_is_empty(&journal.settled)) {
        struct record *record = container_of(journal.settled.next, struct record, queue);
        /* A block that changed after a resource was bound to it must still come first. */
        if (record_is_resource(record) &&
            !(record->block->flags & (RECORD_QUEUED | RECORD_FREED))) {
            record->block->changed = record->changed;
            record = record->block;
        } else if (record->kind == RECORD_DEVICE) {
            record->device->budgets_changed = true;
        }
        record_clear(record, RECORD_SENT);
        journal_queue(record);
    }
}

static void journal_add_room(uint64_t earned)
{
    for (size_t i = 0; i < ARRAY_SIZE(journal.allowances); i++) {
        struct allowance *allowance = &journal.allowances[i];
        const uint64_t left = allowance->most - min_u64(allowance->backlog, allowance->most);
        allowance->room = (uint32_t)min_u64(allowance->room + earned, left);
    }
}

void journal_set_connected(bool connected, bool measured)
{
    const uint32_t usual = connected ? JOURNAL_BACKLOG_MAX : 0;

    journal.connected = connected;
    journal.measured = measured;
    journal.sender_waits = false;
    journal.wake_due = true; /* the sender has a connection to watch, or one to make */
    journal.news = true;
    /* What folded with nobody listening is no spike of the present. */
    journal.folded_since_batch = false;
    if (!connected)
        journal_rewind();
    journal.allowances[0].most = measured ? MEASURED_BACKLOG_MAX : usual;
    journal.allowances[1].most = measured ? MEASURED_DETAILS_MAX : usual;
    journal_add_room(UINT32_MAX);
}

uint64_t journal_begin_round(void)
{
    const uint64_t now = journal.last_time = max_u64(ticker_read(), journal.last_time);
    const uint64_t earned = (now - journal.refilled) * ROOM_PER_MS / NS_PER_MS;

    journal_add_room(journal.measured ? UINT32_MAX : earned);
    if (earned)
        journal.refilled = now;
    return now;
}

bool journal_go_quiet(void)
{
    if (journal.news || !journal.connected)
        return false;
    journal_add_room(UINT32_MAX);
    journal.sender_waits = true;
    return true;
}

struct record *journal_take(uint64_t until, bool *ended)
{
    struct record *record = list_is_empty(&journal.changed)
                                ? NULL
                                : container_of(journal.changed.next, struct record, queue);

    *ended = journal.dead && (!record || journal.dead->died < record->changed);
    if (*ended)
        return journal.dead->died <= until ? journal_take_dead() : NULL;
    if (!record || record->changed > until)
        return NULL;

    record_prefetch(record->queue.next->next);
    list_remove(&record->queue);
    if (!(record->flags & RECORD_DEAD))
        list_append(&journal.settled, &record->queue);
    else if (!(record->flags & RECORD_SENT))
        allowance_of(record)->backlog--;
    record_clear(record, RECORD_QUEUED);
    record_set(record, RECORD_SENT);
    return record;
}

bool journal_is_behind(uint64_t until)
{
    return (journal.dead && journal.dead->died <= until) ||
           (!list_is_empty(&journal.changed) &&
            container_of(journal.changed.next, struct record, queue)->changed <= until);
}

static void journal_mark_loss(const struct record *record)
{
    if (record->flags & WIRE__FLAG__FLAG_COUNTED)
        journal.totals.incomplete = true;
    else
        journal.totals.resources_incomplete = true;
}

void journal_mark_losses(uint64_t until)
{
    list_for_each (struct record, record, &journal.changed, queue)
        if (record->changed <= until)
            journal_mark_loss(record);
    for (const struct record *record = journal.dead; record; record = record->next_dead)
        if (record->died + LATE_END_MAX_MS * NS_PER_MS < until)
            journal_mark_loss(record);
}
