/* Usage over time, drawn in text. */
#pragma once

#include "query.pb-c.h"

#include <stdbool.h>
#include <stdio.h>

/*
 * Draws the samples in lines of at most `width` columns (0: the usual 80). Time before the first
 * record is left off. Returns false, having printed nothing, if nothing was recorded at all.
 */
bool chart_print(FILE *out, const Wire__History *history, const char *title, int width,
                 bool unicode);
