/*
 * A smaller card, and allocations that fail, for `vkmemctl run --vram` and `--fail-allocation`.
 * This is the only place where the layer changes a result.
 */
#pragma once

#include "layer/base/dispatch.h"

/* In the child of a fork, which counts its own allocations. */
void simulation_init(void);

/* Each does nothing unless the device's instance has a smaller card. */
void simulation_add_device(struct device *device);
void simulation_remove_device(struct device *device);
