/* One process's objects, and who shares each. */
#pragma once

#include "daemon/query/query.h"

void objects_answer(struct query *query);
