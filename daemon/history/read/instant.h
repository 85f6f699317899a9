/* Who held what at the end of a second in the past, or when an allocation failed in it. */
#pragma once

#include "daemon/history/read/inquiry.h"

void instant_answer(struct inquiry *inquiry, const Wire__SnapshotRequest *request);
