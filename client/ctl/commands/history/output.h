/* The forms in which `history` prints: a chart, a table of runs, and JSON or CSV for programs. */
#pragma once

#include "client/ctl/input/value.h"
#include "query.pb-c.h"

#include <stdbool.h>
#include <stdio.h>

/*
 * Draws the samples in lines of at most `width` columns (0: the usual 80). Time before the first
 * record is left off. Returns false, having printed nothing, if nothing was recorded at all.
 */
bool chart_print(FILE *out, const Wire__History *history, const char *title, int width,
                 bool unicode);

/* A column of the table of runs, by its heading or its name in JSON. */
extern const struct value_type value_run_order;

/*
 * Sorts the history's runs, and gives a copy that has the first `count` of them. By their start,
 * which is the default, it has the latest.
 */
Wire__History runs_choose(const Wire__History *history, const struct value *order,
                          const struct value *count);

/* Prints the table of runs, with a note if any figure is sampled. Returns 0 or -ENOMEM. */
int runs_print(FILE *out, const Wire__History *history);

/* Whether only the scanner saw it, so that its allocations, leaks and failures are unknown. */
bool export_run_is_sampled(const Wire__Run *run);

/* False if no source told how much it held. */
bool export_run_has_peak(const Wire__Run *run);

/* Returns 0 or -ENOMEM. */
int export_json(FILE *stream, const Wire__History *history);

void export_runs_csv(FILE *out, const Wire__History *history);

/* A gap is a row with a time and no values. */
void export_samples_csv(FILE *out, const Wire__History *history);
