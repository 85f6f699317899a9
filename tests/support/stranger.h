/* Running things as a user who may not see the test's own processes. */
#pragma once

#include "tests/support/harness.h"

#define STRANGER_UID 54321
#define AS_STRANGER "setpriv", "--reuid=54321", "--regid=54321", "--clear-groups"

/* A copy of vkmemctl that the stranger can reach. Skips the test unless it runs as root. */
const char *stranger_vkmemctl(void);
