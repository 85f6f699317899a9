/* Which GPU is which. A GPU is never freed before the ledger, so pointers to it stay good. */
#pragma once

#include "daemon/ledger/core/state.h"

/* Makes a GPU known under an id of the caller's choice. NULL without memory. */
struct gpu *gpus_add(struct ledger *ledger, uint32_t id, const struct gpu_info *info);

/*
 * The GPU with that PCI address, else with that DRM node, else with that UUID; else a new one,
 * which is charged to `quota` unless that is NULL. Returns NULL without memory, or past a limit,
 * whose name is then left in `*lacking`.
 */
struct gpu *gpus_obtain(struct ledger *ledger, const struct gpu_info *info, struct quota *quota,
                        const char **lacking);

/* The row for dma-bufs that no GPU could be found for. NULL without memory. */
struct gpu *gpus_obtain_unplaced(struct ledger *ledger);

/* Takes in a layer's description, and says which of the GPU's heaps each of its heaps is. */
void gpu_describe(struct gpu *gpu, const struct gpu_info *info, int8_t heaps[HEAPS_MAX]);
