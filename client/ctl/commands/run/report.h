/* What `vkmemctl run` says when its command has ended, for people and as JSON. */
#pragma once

#include "message.pb-c.h"

#include <jansson.h>
#include <stdio.h>

void run_report_print(const Wire__WatchReport *report, const char *command, FILE *out);

/* `status` is the command's own. Returns a new reference. */
json_t *run_report_json(const Wire__WatchReport *report, int status);
