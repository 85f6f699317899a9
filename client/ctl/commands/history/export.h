/* History for other programs: JSON, and CSV that is safe to open in a spreadsheet. */
#pragma once

#include "query.pb-c.h"

#include <stdbool.h>
#include <stdio.h>

/* Whether only the scanner saw it, so that its allocations, leaks and failures are unknown. */
bool export_run_is_sampled(const Wire__Run *run);

/* Returns 0 or -ENOMEM. */
int export_json(FILE *stream, const Wire__History *history);

void export_runs_csv(FILE *out, const Wire__History *history);

/* A gap is a row with a time and no values. */
void export_samples_csv(FILE *out, const Wire__History *history);
