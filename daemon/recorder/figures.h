/* The ledger's figures as rows of history. The ledger must have been settled. */
#pragma once

#include "daemon/history/db/rows.h"
#include "daemon/intake/program.h"

/* What the scanner adds to a process's figures on a GPU. Sharing that it finds can lower some. */
struct sampled_part {
    int64_t rss, pss, shared, estimated, device_local, host;
};

int64_t figures_run_key(const struct program *program);

/* All but the times. It borrows the program's names. */
struct history_run figures_of_run(const struct ledger *ledger, const struct program *program);

/* All but the time, and the peaks of the second. */
struct history_run_point figures_of_process_gpu(const struct ledger *ledger,
                                                const struct process_gpu *process_gpu);

struct sampled_part figures_sampled(const struct process_gpu *process_gpu);

/* Takes one sampled part out of the figures, and puts another in. */
void figures_resample(struct history_run_point *figures, struct sampled_part old,
                      struct sampled_part new);
