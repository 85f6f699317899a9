/* Tells subscribers of changes as the ledger applies them. */
#pragma once

#include "daemon/intake/program.h"
#include "daemon/query/query.h"

void events_subscribe(struct query *query);
void events_unsubscribe(struct connection *connection);

void events_on_record(struct daemon *daemon, const struct record *record, enum record_event event,
                      uint64_t time);
void events_on_failure(struct daemon *daemon, const struct program *program,
                       const struct change *failure);

/* Before the ledger applies it. */
void events_on_summary(struct daemon *daemon, const struct program *program,
                       const struct change *summary);

/* After a release: tells of the GPUs' new totals, and starts sending. */
void events_finish_round(struct daemon *daemon);
