/* The runs in a range of time, their usage in even steps, and the gaps. */
#pragma once

#include "daemon/history/read/query.h"

void overview_answer(struct history_query *query, const Wire__HistoryRequest *request);
