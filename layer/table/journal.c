#include "layer/table/journal.h"

#include "layer/table/share.h"

#include <stdlib.h>

enum {
    /* 30 ms of events at 50,000 a second, in case the sender is kept off the CPU. */
    BACKLOG_MAX = 768,
    /* A birth and a death each: 104,000 events a second get through for ever. */
    ROOM_PER_MS = 52,
    /* A free that is lost counts from the process's end instead. This much later does no harm. */
    LATE_END_MAX_MS = 100,
    SPARES_MAX = BACKLOG_MAX, /* so that a burst needs no malloc */
};

struct journal journal;

void journal_init(void)
{
    journal = (struct journal){.dead_end = &journal.dead, .totals = WIRE__TOTALS__INIT};
    list_init(&journal.changed);
    list_init(&journal.settled);
    sem_init(&journal.wake, 0, 0);
}

static void journal_announce(void)
{
    journal.news = true;
    if (journal.sender_waits) {
        journal.sender_waits = false;
        journal.wake_due = true;
    }
}

/* Strictly increasing. The precise clock costs as much as all the rest of a hook. */
static uint64_t journal_stamp(bool precise)
{
    const uint64_t now = clock_ns(precise ? CLOCK_MONOTONIC : CLOCK_MONOTONIC_COARSE);
    return journal.last_time = max_u64(now, journal.last_time + 1);
}

void journal_mark_incomplete(void)
{
    journal.totals.incomplete = true;
    journal_announce();
}

struct record *journal_new_record(void)
{
    struct record *record = journal.spares;
    if (record) {
        journal.spares = record->next_dead;
        journal.spare_count--;
        return record;
    }
    record = malloc(sizeof(*record));
    if (!record)
        journal_mark_incomplete();
    return record;
}

void journal_free_record(struct record *record)
{
    if (record_share(record))
        share_free(record->share);
    else if (record->kind == RECORD_NAME)
        free(record->name);
    else if (record->kind == RECORD_DEVICE)
        free(record->description);

    if (journal.spare_count == SPARES_MAX) {
        free(record);
        return;
    }
    record->next_dead = journal.spares;
    journal.spares = record;
    journal.spare_count++;
}

void journal_change(struct record *record)
{
    if (!(record->flags & RECORD_QUEUED)) {
        record->changed = journal_stamp(journal.room > 0);
        record_set(record, RECORD_QUEUED);
        list_remove(&record->queue);
        list_append(&journal.changed, &record->queue);
    }
    journal_announce();
}

void journal_end(struct record *record)
{
    journal_announce();
    if (!(record->flags & RECORD_SENT)) {
        if (journal.room == 0) {
            journal.totals.folded++;
            journal.folded_since_batch = true;
            list_remove(&record->queue);
            journal_free_record(record);
            return;
        }
        journal.room--;
        journal.backlog++;
    }
    if (!(record->flags & RECORD_QUEUED))
        list_remove(&record->queue);
    record_set(record, RECORD_DEAD);
    record->died = journal_stamp(true);
    record->next_dead = NULL;
    *journal.dead_end = record;
    journal.dead_end = &record->next_dead;
}

void journal_fail(const struct device *device, uint8_t heap, VkObjectType type, uint64_t size)
{
    struct failure failure = {
        .time = journal_stamp(true),
        .size = size,
        .count = 1,
        .device = device->slot.number,
        .type = type,
        .heap = heap,
    };

    /* With no room left the newest stays, since it is the one that a program dies of. */
    if (journal.failure_count > 0) {
        const struct failure *last = &journal.failures[journal.failure_count - 1];
        if (journal.failure_count == JOURNAL_FAILURES_MAX ||
            (last->size == size && last->heap == heap && last->device == failure.device)) {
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
    journal.backlog = 0;

    while (!list_is_empty(&journal.changed))
        list_append(&journal.settled, list_shift(&journal.changed));
    while (!list_is_empty(&journal.settled)) {
        struct record *record = container_of(list_shift(&journal.settled), struct record, queue);
        record_clear(record, RECORD_SENT);
        record_set(record, RECORD_QUEUED);
        list_append(&journal.changed, &record->queue);
    }
}

void journal_set_connected(bool connected)
{
    journal.connected = connected;
    journal.room = connected ? BACKLOG_MAX : 0;
    journal.sender_waits = false;
    journal.wake_due = true; /* the sender has a connection to watch, or one to make */
    journal.news = true;
    /* What folded with nobody listening is no spike of the present. */
    journal.folded_since_batch = false;
    if (!connected)
        journal_rewind();
}

void journal_refill(uint64_t now)
{
    const uint64_t earned = (now - journal.refilled) * ROOM_PER_MS / NS_PER_MS;
    if (earned) {
        journal.room = (uint32_t)min_u64(journal.room + earned, BACKLOG_MAX - journal.backlog);
        journal.refilled = now;
    }
}

bool journal_go_quiet(void)
{
    if (journal.news || !journal.connected)
        return false;
    journal.room = BACKLOG_MAX - journal.backlog;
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

    list_remove(&record->queue);
    if (!(record->flags & RECORD_DEAD))
        list_append(&journal.settled, &record->queue);
    else if (!(record->flags & RECORD_SENT))
        journal.backlog--;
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

static void journal_admit_loss(const struct record *record)
{
    if (record->flags & WIRE__FLAG__FLAG_COUNTED)
        journal.totals.incomplete = true;
    else
        journal.totals.resources_incomplete = true;
}

void journal_admit_losses(uint64_t until)
{
    list_for_each (struct record, record, &journal.changed, queue)
        if (record->changed <= until)
            journal_admit_loss(record);
    for (const struct record *record = journal.dead; record; record = record->next_dead)
        if (record->died + LATE_END_MAX_MS * NS_PER_MS < until)
            journal_admit_loss(record);
}
