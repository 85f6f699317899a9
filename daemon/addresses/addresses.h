/* What lies, or lay, at a GPU address; or a process's whole address map. */
#pragma once

#include "daemon/addresses/saved_maps.h"
#include "daemon/query/query.h"

void addresses_answer(const struct saved_maps *saved, struct query *query);
