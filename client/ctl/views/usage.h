/* Use over time, as the daemon has added it up: a table, JSON or CSV. */
#pragma once

#include "client/ctl/output/emitter.h"
#include "history.pb-c.h"

/* With notes on what it covers. Returns 0 or -ENOMEM. */
int usage_print(const Wire__UsageRows *usage, Wire__Grouping by);

/* Says how much of the time was recorded. */
void usage_print_coverage(FILE *out, const Wire__UsageRows *usage);

/* The members of its JSON. */
void usage_put(struct emitter *out, const Wire__UsageRows *usage, Wire__Grouping by);

void usage_print_csv(const Wire__UsageRows *usage, Wire__Grouping by);
