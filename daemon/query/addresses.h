/* What lies, or lay, at a GPU address; or a process's whole address map. */
#pragma once

#include "daemon/query/query.h"

void addresses_answer(struct query *query);
