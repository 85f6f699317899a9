/* Failed allocations, and who held the memory then. */
#pragma once

#include "daemon/history/read/query.h"

void failures_answer(struct history_query *query, const Wire__FailuresRequest *request);
