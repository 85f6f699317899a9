/* Figures of the ledger, as a snapshot's rows give them. */
#pragma once

#include "daemon/query/query.h"

/* NULL without memory. */
Wire__Bytes *bytes_new(struct arena *arena, uint64_t value);

/* An empty one, in which all that can be unknown is. NULL without memory. */
Wire__Usage *usage_new(struct arena *arena);

void usage_add_process_gpu(struct query *query, Wire__Usage *usage,
                           const struct process_gpu *process_gpu);

/* A process shows on the GPUs where it has a device or memory. */
bool process_gpu_is_current(const struct process_gpu *process_gpu);
