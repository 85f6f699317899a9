/* The GPUs that a value_gpu names: by number, or by PCI address. */
#pragma once

#include "client/ctl/input/command.h"

/* Whether any item of `list` names the GPU; true if none was given. */
bool gpu_matches(const struct value *list, const Wire__Gpu *gpu);

/* The GPU of the snapshot that this one item names, or NULL after saying that there is none. */
const Wire__Gpu *gpu_choose(const struct value *wanted, const Wire__Snapshot *snapshot);
