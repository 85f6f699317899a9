/* The ledger's figures as rows of history. The ledger must have been settled. */
#pragma once

#include "daemon/history/db/rows.h"
#include "daemon/intake/program.h"

/* The part of a process's figures on a GPU that only the scanner sees. */
struct sampled_part {
    uint64_t rss, pss, shared, estimated, device_local, host;
};

int64_t figures_run_key(const struct program *program);

/* All but the times, and the peaks of the second. */
struct history_run_sample figures_of_stake(const struct program *program,
                                           const struct stake *stake);

struct sampled_part figures_sampled(const struct stake *stake);
