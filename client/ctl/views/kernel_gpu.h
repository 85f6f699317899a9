/* A GPU as the scanner finds it in the kernel, with the sources that have had figures for it. */
#pragma once

#include "client/ctl/output/emitter.h"
#include "common/format.h"

/* As in "fdinfo, sysfs"; empty if there are none. */
struct formatted kernel_gpu_sources(const Wire__KernelGpu *gpu);

/* Writes the members of an open object. */
void kernel_gpu_put(struct emitter *out, const Wire__KernelGpu *gpu);
