/*
 * What the daemon has yet to hear. It owns every record's memory. Needs the table's lock.
 *
 * A live record is on `changed` or on `settled`; a dead one waits on `dead`. Both queues are in
 * order of time, so merging them replays events as they happened. A record that dies before its
 * birth was sent is kept only while there is `room`. Otherwise it folds into the totals, which is
 * what bounds the layer's memory and its cost in a storm.
 */
#pragma once

#include "layer/table/record.h"

#include <semaphore.h>

enum {
    JOURNAL_FAILURES_MAX = 16
};

struct failure {
    uint64_t time, size, count;
    uint32_t device;
    VkObjectType type;
    uint8_t heap;
};

struct journal {
    struct list changed, settled;
    struct record *dead, **dead_end;
    uint32_t backlog; /* dead records whose birth is unsent */
    uint32_t room;    /* how many more of those to keep */
    uint64_t refilled;
    uint64_t last_time;

    struct record *spares;
    uint32_t spare_count;

    uint64_t rss;
    uint64_t high; /* the highest rss since the last batch */
    bool folded_since_batch;
    Wire__Totals totals; /* `peak` lags `high` until the next batch */

    struct failure failures[JOURNAL_FAILURES_MAX];
    uint32_t failure_count;

    bool connected;
    bool news;         /* something changed since the last batch */
    bool sender_waits; /* for `wake`, not for the next batch */
    bool wake_due;     /* table_unlock() posts `wake` */
    sem_t wake;        /* may be used without the lock */
};

extern struct journal journal;

void journal_init(void);

/* Uninitialised, or NULL. */
struct record *journal_new_record(void);
void journal_free_record(struct record *record);

void journal_change(struct record *record);
void journal_end(struct record *record);
void journal_fail(const struct device *device, uint8_t heap, VkObjectType type, uint64_t size);

/* Something could not be recorded for want of memory. */
void journal_mark_incomplete(void);

/* Tells of a new connection, to which every record is news, or of the loss of one. */
void journal_set_connected(bool connected);

/* Adds the room that the time since the last call has earned. */
void journal_refill(uint64_t now);

/* Returns false if there is news. Otherwise the next change will post `wake`. */
bool journal_go_quiet(void);

/*
 * Takes the oldest change made up to `until`, if any. With `*ended`, it is the record's death,
 * and the caller is to free the record.
 */
struct record *journal_take(uint64_t until, bool *ended);

/* Whether journal_take() has anything to give. */
bool journal_is_behind(uint64_t until);

/* The changes up to `until` will never be sent. Marks the totals that this makes wrong. */
void journal_admit_losses(uint64_t until);
