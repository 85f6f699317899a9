/* A snapshot's totals by user, unit and so on, with what is shared inside a group counted once. */
#pragma once

#include "daemon/query/query.h"

/* For a snapshot whose processes have been filled in. */
void grouping_fill(struct query *query, Wire__Snapshot *snapshot);
