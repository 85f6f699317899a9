/*
 * The heaps' budgets, from VK_EXT_memory_budget. Asking may cost the driver a system call, so once
 * a device exists only the sender's thread asks, and only while the program is busy with its
 * memory.
 */
#pragma once

#include "layer/base/dispatch.h"

/* Forgets all devices: when the layer is loaded, and in the child of a fork. */
void budget_init(void);

/*
 * Asks once, since a program may run out of memory before the sender has had a turn. From here
 * until budget_stop() the device's `physical` may be asked again, so it must stay valid.
 */
void budget_start(struct device *device);

/* Waits for a question that is under way. Takes a device that was never started. */
void budget_stop(const struct device *device);

/*
 * Updates each device's `heap_budgets` and `budgets_changed`, unless it has just done so. Returns
 * whether any changed. Call it with no lock held: the driver may call back into the layer.
 */
bool budget_refresh(uint64_t now);
