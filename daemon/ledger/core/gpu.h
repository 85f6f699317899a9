/* Which GPU is which. A GPU is never freed before the ledger, so pointers to it stay good. */
#pragma once

#include "daemon/ledger/core/state.h"

/* The row for dma-bufs that no GPU could be found for. NULL without memory. */
struct gpu *gpus_obtain_unplaced(struct ledger *ledger);

/* Takes in a layer's description, and says which of the GPU's heaps each of its heaps is. */
void gpu_describe(struct ledger *ledger, struct gpu *gpu, const struct gpu_info *info,
                  int8_t heaps[HEAPS_MAX]);
