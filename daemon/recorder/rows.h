/* The ledger's figures as rows of history. The ledger must have been settled. */
#pragma once

#include "daemon/history/db/rows.h"
#include "daemon/intake/program.h"

int64_t run_key_of(const struct program *program);

/* All but the times. It borrows the program's names. */
struct history_run run_of(const struct program *program);

/* These give all but the time, and the peaks of the second. A NULL `gpu` is the whole system. */
struct history_point total_point_of(const struct gpu *gpu, int32_t heap, uint64_t used);
struct history_run_point run_point_of(const struct process_gpu *process_gpu);
