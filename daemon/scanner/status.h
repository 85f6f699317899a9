/* What `vkmemctl doctor` is told of the sources: which serve each GPU, and which are stuck. */
#pragma once

#include "daemon/scanner/sources/kfd.h"
#include "daemon/scanner/sources/nvml.h"
#include "proto/arena.h"

/* It borrows the GPUs' names. NULL without memory. */
Wire__ScanStatus *status_describe(struct arena *arena, const struct census *census,
                                  const struct kfd *kfd, const struct nvml *nvml);
