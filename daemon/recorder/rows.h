/* The ledger's figures as rows of history. The ledger must have been settled. */
#pragma once

#include "daemon/history/db/rows.h"
#include "daemon/intake/program.h"

int64_t run_key_of(const struct program *program);

/* All but the times. It borrows the program's names. */
struct history_run run_of(const struct program *program);

/* All but the time, and the peaks of the second. */
struct history_run_point run_point_of(const struct process_gpu *process_gpu);
