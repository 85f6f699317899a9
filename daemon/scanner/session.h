/* Serves the daemon: stays connected, and takes each sample when it is due. */
#pragma once

#include "daemon/scanner/sampler.h"

/* With no `address`, the default ones. With no `interval`, every 10 s, and sparingly. */
_Noreturn void session_run(struct sampler *sampler, const char *address, uint64_t interval);
