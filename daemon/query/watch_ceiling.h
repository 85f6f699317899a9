/*
 * An upper bound of a watch's peak. The ledger's figure is exact while it knows the order of all
 * changes, and otherwise errs low. A gate must not pass on that, so this errs high.
 */
#pragma once

#include "watch.pb-c.h"

enum {
    CEILING_DEPARTURES_MAX = 64
};

/* What the ceiling keeps about one process. Set `pid`, and zero the rest. */
struct tenant {
    uint32_t pid;
    uint64_t held, peak;
};

/* A zeroed one is empty. */
struct ceiling {
    uint64_t high; /* means nothing where it is below the ledger's figure */
    Wire__Doubt doubt;

    uint64_t peaks; /* the sum of the tenants' */
    uint64_t last_free;
    uint64_t last_lingering;         /* the latest `until` of a departure that held anything */
    uint64_t fold_since, fold_until; /* a time in which changes were left out */
    struct departure {
        uint64_t until, held, peak;
        uint32_t pid;
    } departures[CEILING_DEPARTURES_MAX];
    size_t departure_count;
};

/* `used` is the watch's figure with this allocation in it. */
void ceiling_allocate(struct ceiling *ceiling, struct tenant *tenant, uint64_t size, uint64_t used,
                      uint64_t time);
void ceiling_free(struct ceiling *ceiling, struct tenant *tenant, uint64_t size, uint64_t time);

/* The tenant says that it has reached `peak`. */
void ceiling_learn_peak(struct ceiling *ceiling, struct tenant *tenant, uint64_t peak,
                        uint64_t time);

/* It has left out some of its changes between two times. */
void ceiling_fold(struct ceiling *ceiling, const struct tenant *tenant, uint64_t since,
                  uint64_t until);

/* All of its memory goes, at some moment from `earliest` to `latest`. */
void ceiling_depart(struct ceiling *ceiling, struct tenant *tenant, uint64_t earliest,
                    uint64_t latest);
