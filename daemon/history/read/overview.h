/* The runs in a range of time, their usage in even steps, and the gaps. */
#pragma once

#include "daemon/history/read/inquiry.h"

void overview_answer(struct inquiry *inquiry, const Wire__HistoryRequest *request);
