/* Answers a ResourcesRequest, in slices. */
#pragma once

#include "daemon/query/query.h"

void resources_answer(struct query *query);
