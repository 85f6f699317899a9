/* Adds up what an inventory had at its peak, for a report. */
#pragma once

#include "daemon/query/watch_inventory.h"

/* Fills in the report's resources. Call it first. */
void peak_report_resources(struct inventory *inventory, Wire__WatchReport *report,
                           struct arena *arena);

/*
 * Gives each byte of the report's peak to the site that made its resource, or else its memory, or
 * else to the unknown one; and fills in the report's sites.
 */
void peak_report_sites(struct inventory *inventory, struct sites *sites, Wire__WatchReport *report,
                       struct arena *arena);
