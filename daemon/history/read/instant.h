/* Who held what at the end of a second in the past, or when an allocation failed in it. */
#pragma once

#include "daemon/history/read/query.h"

void instant_answer(struct history_query *query, const Wire__SnapshotRequest *request);
