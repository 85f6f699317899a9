/* All that is known of a command once it has ended. */
#pragma once

#include "message.pb-c.h"

#include <stdio.h>

enum {
    OUTCOME_BLIND_SPOTS_MAX = 8,
    OUTCOME_TEXT_SIZE = 512,
};

struct outcome {
    const Wire__WatchReport *report;
    int status;                    /* the command's own */
    char label[OUTCOME_TEXT_SIZE]; /* its name, with any script; clean */
    char **argv;
    /* Each a clean sentence without a full stop, on why some memory may have gone uncounted. */
    char blind_spots[OUTCOME_BLIND_SPOTS_MAX][OUTCOME_TEXT_SIZE];
    size_t blind_spot_count;
};

/* With the blind spots that the daemon knows of. Borrows `report` and `argv`. */
void outcome_init(struct outcome *outcome, const Wire__WatchReport *report, char **argv,
                  int status);

void outcome_add_blind_spot(struct outcome *outcome, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Why the true peak may lie above the one that was seen, as a clause. */
const char *outcome_doubt(const struct outcome *outcome);

/* Why the bound bytes that were seen may be too few, as a clause; NULL if they are exact. */
const char *outcome_resource_doubt(const struct outcome *outcome);

/* The report for people, with all but the blind spots. */
void run_report_print(const struct outcome *outcome, FILE *out);

/* The report as JSON. Returns 0 or -ENOMEM. */
int run_report_print_json(const struct outcome *outcome, FILE *stream);
