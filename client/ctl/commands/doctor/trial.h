/* `doctor --try-drivers`: lets each driver earn the use of its memory report, and of its ids. */
#pragma once

#include "client/ctl/commands/doctor/checkup.h"

/* A driver that fails its trial is no fault. One that cannot be tried or recorded is. */
void trial_run_all(struct checkup *checkup, uint64_t timeout_ns);
