/* What lies, or lay, at a GPU address; or a process's whole address map. */
#pragma once

#include "daemon/query/past_ranges.h"
#include "daemon/query/query.h"

void addresses_answer(const struct past_ranges *past, struct query *query);
