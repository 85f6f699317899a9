/* A process's records: its objects and resources, their names, and its devices. */
#pragma once

#include "daemon/ledger/core/record_store.h"

/* For a CHANGE_OBJECT, CHANGE_NAME or CHANGE_DEVICE whose id no record has. */
void record_add(struct ledger *ledger, struct process *process, const struct change *change);

/* For a CHANGE_OBJECT. Returns false if it is about something other than the record with its id. */
bool record_update(struct ledger *ledger, struct record *record, const struct change *change);

/* A device must have no records left on it. Memory leaves its resources to blocks_evict_part(). */
void record_remove(struct ledger *ledger, struct record *record, uint64_t time);

/* A Vulkan device. NULL without memory, or past a limit, whose name is then in `*lacking`. */
struct device *device_new(struct ledger *ledger, struct process *process, uint32_t number,
                          const struct device_info *info, const char **lacking);

/* Takes it from its process and its GPU. Its records may still refer to it. */
void device_unlist(struct ledger *ledger, struct device *device);
void device_free(struct ledger *ledger, struct device *device);
