/* The dma-bufs that no process holds, by exporter and name. */
#pragma once

#include "daemon/query/query.h"

/* NULL if they are unknown. */
Wire__Unheld *unheld_groups_describe(struct query *query);
