/* A snapshot as the JSON of `vkmemctl top`. */
#pragma once

#include "query.pb-c.h"

#include <jansson.h>

/* What history does not keep is null unless the snapshot is a live one. Returns 0 or -ENOMEM. */
int snapshot_json_print(const Wire__Snapshot *snapshot, const Wire__SnapshotRequest *request,
                        FILE *out);
