/* A process's Vulkan devices. */
#pragma once

#include "daemon/ledger/core/state.h"

/* NULL without memory, or past a limit, whose name is then left in `*lacking`. */
struct device *device_new(struct ledger *ledger, struct process *process, uint32_t number,
                          const struct device_info *info, const char **lacking);

void device_free(struct ledger *ledger, struct device *device);
