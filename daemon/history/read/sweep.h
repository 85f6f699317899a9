/*
 * Adds up the usage of several runs, in order of time, over a part of one span.
 *
 * Samples do not say when in its second a peak came, so each run counts as being at its peak for
 * as much of that second as it lived. The sum's peak is thus exact for one run and for runs that
 * follow each other, and never too low. Memory is held only for the runs alive at once.
 */
#pragma once

#include "common/heap.h"
#include "daemon/history/read/sample_reader.h"
#include "history.pb-c.h"

/* A run, or with SCHEMA_NO_RUN a total. */
struct sweep_source {
    int64_t run;
    int64_t started, ended;
};

struct sweep {
    /* For the caller to set; all else starts as zero. */
    struct db *db;
    const struct stored_span *span;
    int64_t since, until;
    int64_t gpu;                        /* or HISTORY_ALL */
    Wire__SampleFigure figure;          /* for pss, a very busy run is read by the minute */
    const struct sweep_source *sources; /* by `started` */
    size_t source_count;

    /* After each step: */
    int64_t time;
    uint64_t level;  /* the sum of the last values of their seconds */
    uint64_t spikes; /* by how much the sum of their peaks is higher, in the second of `time` */
    uint64_t low;    /* the sum of their lowest pss */
    double excess;   /* the sum of the points' own so far */

    struct heap_node *curves; /* by the time of each one's next change, and then as they started */
};

/* Goes to the next sample of any run, or to its end. False after the last. */
bool sweep_step(struct sweep *sweep);

void sweep_clear(struct sweep *sweep);
