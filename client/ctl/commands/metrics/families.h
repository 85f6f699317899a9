/*
 * The metrics, as a JSON document that --json prints as it is, and as Prometheus text:
 *
 *     {"metrics": [{"name", "type", "help", "samples": [{"labels": {...}, "value"}]}]}
 */
#pragma once

#include "query.pb-c.h"

#include <jansson.h>
#include <stdio.h>

/*
 * A new reference, or NULL without memory. A NULL `snapshot` gives only vkmem_up, as 0.
 * `wanted_labels` is a set of those in labels.h.
 */
json_t *families_collect(const Wire__Snapshot *snapshot, uint32_t wanted_labels);

/* In version 0.0.4 of the text format. */
void families_print(FILE *out, const json_t *document);
