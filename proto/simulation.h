/*
 * The variables by which `vkmemctl run` has the layer change results. Each is a decimal number. The
 * layer heeds them only beside VKMEM_RUN, and never in a set-user-ID program.
 */
#pragma once

#define SIMULATION_VRAM "VKMEM_RUN_VRAM" /* in bytes */
#define SIMULATION_OVERCOMMIT "VKMEM_RUN_OVERCOMMIT"
#define SIMULATION_FAIL_ALLOCATION "VKMEM_RUN_FAIL_ALLOCATION"
