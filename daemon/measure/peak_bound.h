/*
 * An upper bound of a measurement's peak. The ledger's figure is exact while it knows the order of
 * all changes, and otherwise errs low. `run --max` must not pass on that, so this errs high.
 */
#pragma once

#include "watch.pb-c.h"

enum {
    PEAK_BOUND_DEPARTURES_MAX = 64
};

/* What the bound keeps about one process. Set `pid`, and zero the rest. */
struct bound_process {
    uint32_t pid;
    uint64_t held, peak;
};

/* A zeroed one is empty. */
struct peak_bound {
    uint64_t high; /* means nothing where it is below the ledger's figure */
    Wire__Doubt doubt;

    uint64_t peaks; /* the sum of the processes' */
    uint64_t last_free;
    uint64_t last_lingering;         /* the latest `until` of a departure that held anything */
    uint64_t fold_since, fold_until; /* a time in which changes were left out */
    struct departure {
        uint64_t until, held, peak;
        uint32_t pid;
    } departures[PEAK_BOUND_DEPARTURES_MAX];
    size_t departure_count;
};

/* `used` is the measurement's figure with this allocation in it. */
void peak_bound_allocate(struct peak_bound *bound, struct bound_process *process, uint64_t size,
                         uint64_t used, uint64_t time);
void peak_bound_free(struct peak_bound *bound, struct bound_process *process, uint64_t size,
                     uint64_t time);

/* The process says that it has reached `peak`. */
void peak_bound_learn_peak(struct peak_bound *bound, struct bound_process *process, uint64_t peak,
                           uint64_t time);

/* It has left out some of its changes between two times. */
void peak_bound_fold(struct peak_bound *bound, const struct bound_process *process, uint64_t since,
                     uint64_t until);

/* All of its memory goes, at some moment from `earliest` to `latest`. */
void peak_bound_depart(struct peak_bound *bound, struct bound_process *process, uint64_t earliest,
                       uint64_t latest);
