/* The dma-bufs for which the scanner finds no process, such as those that a driver has leaked. */
#pragma once

#include "daemon/ledger/api/ledger.h"
#include "daemon/ledger/api/sample.h"

/* A zeroed one is unknown. */
struct unheld {
    bool is_known;
    struct sample *sample; /* its own; NULL: there are none */
};

void unheld_clear(struct unheld *unheld);

/*
 * The next of them in a walk that began with a cursor of 0, or NULL. It passes over those that a
 * layer holds, as it can through a driver that the scanner cannot look into.
 */
const struct sample_buffer *unheld_next(const struct unheld *unheld, const struct ledger *ledger,
                                        uint32_t *cursor);

/* Or FIGURE_UNKNOWN. */
int64_t unheld_size(const struct unheld *unheld, const struct ledger *ledger);
