/* Tells subscribers of changes as the ledger applies them. */
#pragma once

#include "daemon/query/query.h"
#include "daemon/recorder/alerts.h"

struct events {
    struct observer observer;
    const struct intake *intake;
    struct map subscriptions; /* side table: an entry for each connection that has one */
    struct map announced;     /* side table: an entry for each GPU and each process_gpu */
};

void events_open(struct events *events, struct intake *intake, struct alerts *alerts);
void events_close(struct events *events);
void events_subscribe(struct events *events, struct query *query);
void events_unsubscribe(struct events *events, const struct connection *connection);
