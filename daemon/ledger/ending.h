/*
 * Ends many records at once. A process may have millions, so each function does a part of the work,
 * and returns whether it is done.
 */
#pragma once

#include "daemon/ledger/core/state.h"

/* Until it is done, no other change may be applied to the device's process. */
bool device_end_contents(struct ledger *ledger, const struct device *device, uint64_t time);

/* Ends all that counts in a figure, and leaves the other records to ledger_sweep(). */
bool process_end_memory(struct ledger *ledger, struct process *process, uint64_t time);
