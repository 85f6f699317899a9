/*
 * Applies the changes of every source to the ledger, in order of time, and tells its observers.
 * A source makes programs with tracker.h, and submits their changes here.
 *
 * Changes are applied in rounds, and a long round in slices. When a large program disconnects, only
 * its memory ends in its turn. Its buffers, images and names are swept away afterwards, while other
 * programs' changes go on, and observers hear of its exit only after that.
 */
#pragma once

#include "daemon/intake/sequencer.h"
#include "daemon/intake/trim.h"
#include "daemon/intake/unheld.h"
#include "daemon/server/peer.h"
#include "report.pb-c.h"

#include <uv.h>

/* Any function may be NULL. An observer keeps its own state about a program, in a side table. */
struct observer {
    /* Without this, before_change and after_change leave out the many changes to records. */
    bool hears_record_changes;

    /* These come at once, ahead of any changes that are still waiting for their turn. */
    void (*on_hello)(struct observer *observer, struct program *program,
                     const Wire__Program *reported);
    void (*on_sighting)(struct observer *observer, struct program *program); /* by the scanner */
    void (*on_batch)(struct observer *observer, struct program *program, const Wire__Batch *batch);
    void (*on_refused_peer)(struct observer *observer, const struct peer *peer);
    /* Its process has ended: the last chance to submit changes for it. */
    void (*on_death)(struct observer *observer, struct program *program);

    /*
     * These come in order of time. `program` is NULL for a change of no process. CHANGE_EXIT has no
     * after_change, since the program is then freed.
     */
    void (*before_change)(struct observer *observer, struct program *program,
                          const struct change *change);
    void (*on_record)(struct observer *observer, const struct record *record,
                      enum record_event event, uint64_t time);
    void (*on_eviction)(struct observer *observer, const struct eviction *eviction);
    void (*after_change)(struct observer *observer, struct program *program,
                         const struct change *change);
    /* The last record of a program that has disconnected is gone. */
    void (*on_swept)(struct observer *observer, struct program *program);
    /* A round of changes is over, or a slice of one, and the ledger is settled. */
    void (*on_release)(struct observer *observer);
};

enum {
    OBSERVERS_MAX = 12
};

struct observers {
    struct observer *items[OBSERVERS_MAX];
    size_t count;
};

struct intake {
    struct ledger *ledger;
    struct users *users;
    struct sequencer sequencer;
    struct unheld unheld; /* as the scanner last told, with no regard to the order of time */
    struct observers observers;
    struct observers of_records, of_record_changes; /* those that have on_record, or hear those */

    struct program_change current; /* that has been taken from the sequencer */
    enum {
        CURRENT_NONE,
        CURRENT_WAITING, /* for its program's sweep */
        CURRENT_BEGUN,
    } state;
    struct list sweeps; /* of programs */
    uv_idle_t slicer;   /* runs while a round or a sweep is unfinished */
    bool is_in_round;
    uint64_t round_until;
    uint64_t rounds;    /* that have been finished */
    size_t weight_left; /* in the sequencer: the least after any slice of this round */

    uv_timer_t release_timer;
    uint64_t release_mark;  /* what the timer will release up to */
    uint64_t applied_until; /* the time of the latest change applied */
    int64_t wall_offset;    /* CLOCK_REALTIME less CLOCK_MONOTONIC, as of the last release */
    uint64_t events;
    struct trim trim;
};

#define observers_notify(observers, function, ...)                                                 \
    for (size_t index_ = 0; index_ < (observers)->count; index_++)                                 \
        if ((observers)->items[index_]->function)                                                  \
    (observers)->items[index_]->function((observers)->items[index_], ##__VA_ARGS__)

#define intake_notify(intake, ...) observers_notify(&(intake)->observers, __VA_ARGS__)

void intake_open(struct intake *intake, uv_loop_t *loop, struct ledger *ledger,
                 struct users *users);

/* Frees the programs that are left, and tells no observer. */
void intake_close(struct intake *intake);

/* Observers are told in the order of these calls. One that has been zeroed hears no more. */
void intake_observe(struct intake *intake, struct observer *observer);

/* Queues changes, which it takes over, to be applied in their turn. */
void intake_submit(struct intake *intake, struct change_list *list);

/* For a source, after it has submitted. If it has outrun the ledger, this applies a slice. */
void intake_keep_up(struct intake *intake);

/* While this holds, layers are not to be read. */
bool intake_is_outrun(const struct intake *intake);

/*
 * Begins a round of every queued change up to a time on CLOCK_MONOTONIC, or extends the one that is
 * under way. Most are over at once, and a long one when `rounds` next grows.
 */
void intake_release(struct intake *intake, uint64_t until);

/* Applies every queued change and finishes every sweep, however long that takes. */
void intake_flush(struct intake *intake);

static inline int64_t intake_wall_time(const struct intake *intake, uint64_t monotonic)
{
    return (int64_t)monotonic + intake->wall_offset;
}
