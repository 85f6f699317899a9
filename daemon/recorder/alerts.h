/*
 * Raises alerts: stores each with who held what, writes a line to the log, and tells a listener.
 * The ledger must have been settled, and history must have the rows of its runs.
 */
#pragma once

#include "daemon/recorder/failure_snapshot.h"

struct alerts {
    const struct ledger *ledger;
    struct history *history;
    struct map allowances; /* side table: how many failures each user has had of late */
    int64_t last_raised;

    /* For the listener to set. The alert has no time and no holders. */
    void (*on_alert)(void *context, const Wire__Failure *alert);
    void *context;
};

void alerts_init(struct alerts *alerts, const struct ledger *ledger, struct history *history);
void alerts_clear(struct alerts *alerts);

/*
 * For a row that the caller will store: sets its `raised`, and announces it. It does neither for a
 * failure whose user has had too many of late. `program` is NULL for an alert about a GPU.
 */
void alerts_announce(struct alerts *alerts, struct history_failure *row,
                     const struct program *program, const struct gpu *gpu);

/* Announces and stores an alert of now. Of the row, it takes the kind and the figures of that. */
void alerts_raise(struct alerts *alerts, struct history_failure row, const struct program *program,
                  const struct gpu *gpu);
