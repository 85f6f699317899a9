/* Every sample, a page at a time: the GPUs' totals, then each run on each GPU. */
#pragma once

#include "daemon/history/read/query.h"

void series_answer(struct history_query *query, const Wire__SeriesRequest *request);
