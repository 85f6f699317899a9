/* vkmem-scanner --capture: takes one sample with no daemon, and saves what that read. */
#pragma once

#include "daemon/scanner/sampler.h"

/* Replaces what the open file `fd` holds. Returns 0 or a negative errno value. */
int record_capture(struct sampler *sampler, int fd);
