/* What is kept for one measurement. events.c keeps it up to date, and report.c reads it. */
#pragma once

#include "daemon/base/side_table.h"
#include "daemon/measure/objects.h"
#include "daemon/measure/peak_bound.h"
#include "daemon/query/query.h"

enum {
    MEASUREMENT_SUMMARIES_MAX = 100,
    MEASUREMENT_FAILURES_MAX = 16,
};

/* A program in a measurement, until it exits. The entry's owner is the program. */
struct measured_program {
    struct map_entry entry;
    struct bound_process bound_process;
    struct site_map sites;
    uint64_t peak, earlier_peak; /* as its layer tells it: now, and at its last disconnection */
    uint64_t summed_at;          /* the time of its last summary */
    uint64_t folded_until;       /* when a batch last told of folded records */
    bool visible;                /* the client may see its objects and names */
    bool connected;
    bool is_replaced; /* its records end only to come again, on a new connection */
};

/* The programs with the highest peaks, highest first. */
struct summaries {
    size_t count;
    struct program_summary {
        uint32_t pid;
        uint64_t peak;
        char name[TEXT_SIZE], label[TEXT_SIZE];
    } all[MEASUREMENT_SUMMARIES_MAX];
};

/* A measurement goes by the layer alone, and never by the scanner. */
static inline bool record_is_layers_memory(const struct record *record)
{
    return record->kind == RECORD_OBJECT &&
           (record->flags & (OBJECT_COUNTED | OBJECT_SAMPLED)) == OBJECT_COUNTED;
}

struct measurement {
    struct process_set set;
    struct list link;
    const struct connection *connection;
    struct measurement_user *user;
    uint64_t token;
    bool keeps_stacks;

    struct map programs; /* a side table of struct measured_program */
    uint32_t program_count;
    uint32_t *pids;
    size_t pid_count, pid_capacity;
    struct summaries exited;

    struct totals totals; /* but for the peak, which is the set's */
    uint32_t blind_spots;
    bool internal_known;
    bool resources_unfollowed; /* on some device */
    uint64_t leaked_count, held_at_exit;
    uint64_t leaked_again; /* bytes of listed leaks that a further holder leaked too */
    size_t failure_count;
    Wire__WatchFailure failures[MEASUREMENT_FAILURES_MAX];

    struct object_list leaks, largest;
    struct peak_bound peak_bound;
    struct inventory inventory;
    struct sites sites;
};

/* What each change of a program does to a measurement. These mirror struct observer. */
void measured_on_batch(struct measurement *measurement, struct measured_program *measured,
                       const Wire__Batch *batch);
void measured_before_change(struct measurement *measurement, struct measured_program *measured,
                            const struct change *change);
void measured_on_record(struct measurement *measurement, struct measured_program *measured,
                        const struct record *record, enum record_event event, uint64_t time);
void measured_after_change(struct measurement *measurement,
                           const struct measured_program *measured);

/* Enters a program, unless enough others had higher peaks. */
void summaries_offer(struct summaries *summaries, const struct measurement *measurement,
                     const struct measured_program *measured);

void measurement_answer(struct measurement *measurement, struct query *query);
