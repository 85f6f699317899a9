/* Failed allocations, and who held the memory then. */
#pragma once

#include "daemon/history/read/inquiry.h"

void failures_answer(struct inquiry *inquiry, const Wire__FailuresRequest *request);
