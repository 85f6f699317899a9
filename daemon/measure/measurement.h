/* The figures of one command and its descendants, for `vkmemctl run`; or of one process. */
#pragma once

#include "daemon/intake/scanner.h"
#include "daemon/query/query.h"

struct measurements {
    struct observer observer;
    const struct intake *intake;
    struct scanner *scanner;
    struct list list;
    struct map users; /* a side table: what each user's measurements take together */
};

void measurements_open(struct measurements *measurements, struct intake *intake,
                       struct scanner *scanner);
void measurement_begin(struct measurements *measurements, struct query *query);
void measurement_report(struct measurements *measurements, struct query *query);
void measurement_end(struct measurements *measurements, const struct connection *connection);
