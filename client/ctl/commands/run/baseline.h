/* An earlier `run --report`, to compare with. */
#pragma once

#include "message.pb-c.h"

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

struct baseline {
    uint64_t peak;
    int64_t bound_peak; /* -1: it does not say */
    json_t *document;
};

/* Prints why it fails. */
bool baseline_read(struct baseline *baseline, const char *path);

/* Takes a zeroed one. */
void baseline_clear(struct baseline *baseline);

/* Lists the resources of which the report has more at its peak. */
void baseline_print_growth(const struct baseline *baseline, const Wire__WatchReport *report,
                           FILE *out);
