/* What `vkmemctl run` says when its command has ended, for people and as JSON. */
#pragma once

#include "client/ctl/commands/run/outcome.h"

#include <jansson.h>
#include <stdio.h>

/* All but the blind spots. */
void run_report_print(const struct outcome *outcome, FILE *out);

/* Returns a new reference. */
json_t *run_report_json(const struct outcome *outcome);
