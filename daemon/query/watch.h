/* The figures of one command and its descendants, for `vkmemctl run`. */
#pragma once

#include "daemon/intake/program.h"
#include "daemon/query/query.h"

void watch_begin(struct query *query);
void watch_report(struct query *query);
void watch_end(struct connection *connection);

/* Puts a new program in the watches whose token or mark it has, or whose owner it descends from. */
void watches_enrol(struct program *program, const Wire__Program *told);

void watches_on_record(struct program *program, const struct record *record,
                       enum record_event event);

/* Before the ledger applies it. */
void watches_on_summary(struct program *program, const struct summary *summary);
