/* Every sample, a page at a time: the GPUs' totals, then each run on each GPU. */
#pragma once

#include "daemon/history/read/inquiry.h"

void series_answer(struct inquiry *inquiry, const Wire__SeriesRequest *request);
