/* Turns a layer's batch, which is untrusted, into changes that the ledger can rely on. */
#pragma once

#include "daemon/intake/sequencer.h"
#include "report.pb-c.h"

enum {
    BATCH_CHANGES_MAX = 1024
};

/* Times are forced between `earliest`, which moves on with them, and `now`. */
struct time_window {
    uint64_t earliest, now;
    int64_t offset; /* what the sender's time namespace adds to the clock */
};

/* A time as told, on the daemon's clock and no later than `now`. It may precede `earliest`. */
uint64_t time_window_clamp(const struct time_window *window, uint64_t reported);

/*
 * Each returns NULL and a list, or what is wrong with its input. A batch's list ends with its
 * summary; its failures lie outside its order of time, so each is decoded by itself.
 */
const char *decode_batch(struct change_list **list, struct program *program,
                         const Wire__Batch *batch, struct time_window *window);
const char *decode_failure(struct change_list **list, struct program *program,
                           const Wire__FailedAllocation *failure, struct time_window window);
