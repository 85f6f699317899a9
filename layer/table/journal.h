/*
 * What the daemon has yet to hear. It owns every record's memory. Needs the table's lock.
 *
 * A live record is on `changed` or on `settled`, unless it is a resource that is not bound. A dead
 * one waits on `dead`. Both queues are in order of time, so merging them replays events as they
 * happened. A record that dies before its birth was sent is kept only while there is `room`.
 * Otherwise it folds into the totals, which is what bounds the layer's memory and its cost in a
 * storm.
 */
#pragma once

#include "common/pool.h"
#include "layer/table/record.h"

#include <semaphore.h>

enum {
    JOURNAL_FAILURES_MAX = 16,
    /* 30 ms of events at 50,000 a second, in case the sender is kept off the CPU. */
    JOURNAL_BACKLOG_MAX = 768,
};

struct failure {
    uint64_t time, size, count, budget;
    uint32_t device;
    VkObjectType type;
    uint16_t stack;
    uint8_t heap;
    bool simulated;
};

/* Memory has one, and names and resources another, so that their storms fold no allocation. */
struct allowance {
    uint32_t backlog; /* dead records whose birth is unsent */
    uint32_t room;    /* how many more of those to keep */
    uint32_t most;
};

/* The memory for one device's records. */
struct record_supply {
    struct record_supply *next;
    struct pool pool;
    uint32_t spare_count;
    struct record *spares[JOURNAL_BACKLOG_MAX]; /* so that a burst needs no malloc */
};

/* What every event touches comes first. */
struct journal {
    struct list changed;
    struct record **dead_end;
    uint64_t last_time;
    uint64_t rss;
    uint64_t high;     /* the highest rss since the last batch */
    bool news;         /* something changed since the last batch */
    bool sender_waits; /* for `wake`, not for the next batch */
    bool wake_due;     /* table_unlock() posts `wake` */
    bool folded_since_batch;
    bool measured;                  /* by `vkmemctl run` */
    struct allowance allowances[2]; /* by record_is_detail() */
    Wire__Totals totals;            /* `peak` lags `high` until the next batch */

    struct list settled;
    struct record *dead;
    uint64_t refilled;
    bool connected;
    sem_t wake; /* may be used without the lock */

    struct failure failures[JOURNAL_FAILURES_MAX];
    uint32_t failure_count;

    /* All of them, for the program's leak checker, which does not look in a device's slot. */
    struct record_supply *supplies;
};

extern struct journal journal;

void journal_init(void);

/* Before a device's first record. Returns false if memory ran out. */
bool journal_add_device(struct device *device);

/* Zeroed, and on no list. NULL if memory ran out, which marks the totals as incomplete. */
struct record *journal_new_record(struct device *device, enum record_kind kind);

/* Likewise, for another part of a resource. */
struct record *journal_clone(const struct record *resource);

void journal_free_record(struct record *record);

/* For a device that has ended. */
void journal_drop_spares(struct device *device);

void journal_change(struct record *record);
void journal_end(struct record *record);

/* It fills in the time, count, budget and device. */
void journal_fail(const struct device *device, struct failure failure);

/* Something could not be recorded for want of memory. */
void journal_mark_incomplete(void);
void journal_mark_details_incomplete(void);

/* Causes a batch to be sent, even if no record has changed. */
void journal_announce(void);

/*
 * Tells of a new connection, to which every record is news, or of the loss of one. A program that
 * is `measured` keeps what changes between two connections for the second.
 */
void journal_set_connected(bool connected, bool measured);

/*
 * Returns the present time, after which all further changes will be dated. Adds the room that the
 * time since the last call has earned.
 */
uint64_t journal_begin_round(void);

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
void journal_mark_losses(uint64_t until);
