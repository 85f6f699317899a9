/* The table of runs. */
#pragma once

#include "query.pb-c.h"

#include <stdio.h>

/* Prints it, with a note if any figure is sampled. Returns 0 or -ENOMEM. */
int runs_print(FILE *out, const Wire__History *history);
