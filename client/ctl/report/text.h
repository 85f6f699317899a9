/* A measurement's report for people. */
#pragma once

#include "client/ctl/report/outcome.h"

/* With all but the stacks and the blind spots. */
void report_print(const struct outcome *outcome, FILE *out);
