/* A measurement's report as JSON. docs/json.md has its fields. */
#pragma once

#include "client/ctl/output/emitter.h"
#include "client/ctl/report/outcome.h"

/* A document that is still open, for emitter_write(). */
struct emitter report_to_json(const struct outcome *outcome);
