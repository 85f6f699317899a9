/* Who holds what, now. Open to every user, as ps is. */
#pragma once

#include "daemon/alerts/trends.h"
#include "daemon/history/history.h"
#include "daemon/intake/scanner.h"
#include "daemon/query/query.h"
#include "daemon/server/server.h"

/* The parts that a snapshot tells of, besides the ledger. */
struct daemon_parts {
    const struct server *server;
    const struct history *history;
    struct scanner *scanner;
    const struct trends *trends;
    int64_t started;
};

void snapshot_answer(const struct daemon_parts *parts, struct query *query);

/* Adds the groups that were asked for to a snapshot whose processes have been filled in. */
void grouping_fill(struct query *query, Wire__Snapshot *snapshot);
