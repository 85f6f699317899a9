/* What is kept for one measurement. events.c keeps it up to date, and report.c reads it. */
#pragma once

#include "daemon/base/side_table.h"
#include "daemon/measure/objects.h"
#include "daemon/measure/peak.h"
#include "daemon/measure/peak_bound.h"
#include "daemon/measure/roster.h"
#include "daemon/measure/steps.h"
#include "daemon/measure/timeline.h"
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
    struct step step;            /* that it has begun, if its size is not 0 */
    Wire__WatchedProgram run;    /* what the roster has yet to be told */
    uint64_t resources_folded;   /* before it joined */
    uint64_t peak, earlier_peak; /* as its layer tells it: now, and at its last disconnection */
    uint64_t summed_at;          /* the time of its last summary */
    uint64_t departed_at;        /* its last disconnection: what it sends again has this time */
    uint64_t folded_until;       /* when a batch last told of folded records */
    bool visible;                /* the client may see its objects and names */
    bool has_layer;              /* false: only the scanner sees it */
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

/* Apart from `sampled`, a measurement goes by the layer alone. */
static inline bool record_is_layers_memory(const struct record *record)
{
    return record->kind == RECORD_OBJECT &&
           (record->flags & (OBJECT_COUNTED | OBJECT_SAMPLED)) == OBJECT_COUNTED;
}

/* Failed allocations that are alike. */
struct failure_sum {
    Wire__WatchFailure row; /* without its site */
    struct site *site;
};

/* The layers' figures together with the scanner's, at each sample. */
struct sampled {
    bool is_covered; /* a scanner has read the client's processes at some time */
    bool interrupted;
    uint64_t device_local_peak;
    struct timeline timeline;
};

/* Of a measurement of one process that was running already. */
struct attachment {
    uint32_t pid; /* 0: it is of a command instead */
    char label[TEXT_SIZE];
    uint64_t held_at_start;
    bool takes_stacks;
    bool ended;
    uint64_t cursor; /* among the process's records, while the inventory adopts them */

    /* Of the moment before the process let go of everything; NULL if it has not, or has gone on. */
    struct stock *last_stock;
    int64_t last_growth;

    /* While a report is being made. The holdings lie in its arena. */
    struct stock *stock;
    const struct item *next_item;
    struct holdings made;
    bool is_adding;
};

struct measurement {
    struct process_set set;
    struct list link;
    const struct connection *connection;
    struct measurement_user *user;
    uint64_t token;
    uint64_t began;
    bool keeps_stacks;

    struct map programs; /* a side table of struct measured_program */
    uint32_t program_count;
    uint32_t *pids;
    size_t pid_count, pid_capacity;
    struct summaries exited;
    struct roster roster;

    struct totals totals; /* but for the peak, which is the set's */
    uint32_t blind_spots;
    bool internal_known;
    bool resources_unfollowed; /* on some device */
    uint64_t leaked_count, held_at_exit;
    uint64_t leaked_again; /* bytes of listed leaks that a further holder leaked too */
    size_t failure_count;
    struct failure_sum failures[MEASUREMENT_FAILURES_MAX];

    struct object_list leaks, largest;
    struct peak_bound peak_bound;
    struct inventory inventory;
    struct sites sites;
    struct timeline timeline;
    uint64_t high, high_offset; /* the set's peak, and when it was heard of */
    struct steps steps;
    struct sampled sampled;
    struct attachment attachment;

    /* While a report is being made: */
    uint32_t report_stage;
    struct undestroyed undestroyed;
    struct peak_sum peak_sum;
};

static inline uint64_t measurement_offset(const struct measurement *measurement, uint64_t time)
{
    return excess_u64(time, measurement->began);
}

/* What each change of a program does to a measurement. These mirror struct observer. */
void measured_on_batch(struct measurement *measurement, struct measured_program *measured,
                       const Wire__Batch *batch);
void measured_before_change(struct measurement *measurement, struct measured_program *measured,
                            const struct change *change);
void measured_on_record(struct measurement *measurement, struct measured_program *measured,
                        const struct record *record, enum record_event event, uint64_t time);
void measured_after_change(struct measurement *measurement, struct measured_program *measured,
                           const struct change *change);

/* Notes the bytes that are held now in the timeline. */
void measurement_note_level(struct measurement *measurement, uint64_t time);

/* Offers the step that a program has begun, if any, to `steps`. */
void measured_offer_step(const struct measurement *measurement,
                         const struct measured_program *measured, struct steps *steps);

/* Tells the roster of the program's run so far. */
void measured_tell_roster(struct measurement *measurement, struct measured_program *measured);

/* In sampled.c: at the end of each sample, and for a report. */
void sampled_note(struct measurement *measurement, uint64_t time);
void sampled_report(struct measurement *measurement, Wire__WatchReport *report,
                    struct arena *arena);

/* In attachment.c. The first takes in a program's memory once it has joined; the next, the rest. */
void attachment_begin(struct measurement *measurement, struct measured_program *measured);
bool attachment_adopt(struct measurement *measurement, struct slice *slice);
void attachment_before_change(struct measurement *measurement,
                              const struct measured_program *measured, const struct change *change);

/* These do for what a process has made as those of peak.h do for the peak. */
void attachment_begin_report(struct measurement *measurement, Wire__WatchReport *report,
                             struct arena *arena);
bool attachment_advance_report(struct measurement *measurement, struct arena *arena,
                               struct slice *slice);
void attachment_report(struct measurement *measurement, Wire__WatchReport *report,
                       struct arena *arena);
void attachment_clear_report(struct attachment *attachment);

/* Enters a program, unless enough others had higher peaks. */
void summaries_offer(struct summaries *summaries, const struct measurement *measurement,
                     const struct measured_program *measured);

/* In slices, as query.h tells. */
void measurement_answer(struct measurement *measurement, struct query *query);
