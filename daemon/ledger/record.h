/* A process's records: its objects and resources, their names, and its devices. */
#pragma once

#include "daemon/ledger/core/record_store.h"

/* For CHANGE_OBJECT, CHANGE_NAME, CHANGE_DEVICE and CHANGE_GONE. */
void records_apply(struct ledger *ledger, struct process *process, const struct change *change);

/* Ends them all. */
void records_clear(struct ledger *ledger, struct process *process, uint64_t time);

/* A Vulkan device. NULL without memory, or past a limit, whose name is then in `*lacking`. */
struct device *device_new(struct ledger *ledger, struct process *process, uint32_t number,
                          const struct device_info *info, const char **lacking);

void device_free(struct ledger *ledger, struct device *device);
