/* Adds up what an inventory had at its peak, for a report. */
#pragma once

#include "daemon/measure/inventory.h"

/*
 * Fills in the report's resources. It also gives each byte of the report's `peak` to the site that
 * made its resource, or else its memory, or else to the unknown one, for sites_report().
 */
void peak_report(struct inventory *inventory, struct site *unknown, Wire__WatchReport *report,
                 struct arena *arena);
