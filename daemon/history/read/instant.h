/* Who held what at the end of a second in the past. */
#pragma once

#include "daemon/history/read/inquiry.h"

void instant_answer(struct inquiry *inquiry, const Wire__SnapshotRequest *request);
