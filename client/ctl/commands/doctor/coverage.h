/* Doctor's notes on what is seen beyond Vulkan: whether a scanner runs, and how well it can see. */
#pragma once

#include "client/ctl/commands/doctor/checkup.h"

/* `scanner` is NULL if there is none. */
void coverage_describe(struct checkup *checkup, const Wire__ScannerStatus *scanner);
