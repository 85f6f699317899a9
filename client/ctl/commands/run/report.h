/* What `vkmemctl run` says when its command has ended, for people and as JSON. */
#pragma once

#include "client/ctl/commands/run/outcome.h"

#include <stdio.h>

/* All but the blind spots. */
void run_report_print(const struct outcome *outcome, FILE *out);

/* Returns 0 or -ENOMEM. */
int run_report_print_json(const struct outcome *outcome, FILE *stream);
