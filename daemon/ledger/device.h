/* Devices, and the GPUs that they are on. */
#pragma once

#include "daemon/ledger/state.h"

/* NULL without memory, or past a limit, whose name is then left in `*lacking`. */
struct device *device_new(struct ledger *ledger, struct process *process, uint32_t number,
                          const struct device_info *info, const char **lacking);

void device_free(struct ledger *ledger, struct device *device);

/* Makes a GPU known under an id of the caller's choice. NULL without memory. */
struct gpu *ledger_add_gpu(struct ledger *ledger, uint32_t id, const struct gpu_info *info);
