/* A snapshot as the JSON of `vkmemctl top`. Each function returns a new reference. */
#pragma once

#include "query.pb-c.h"

#include <jansson.h>

/* What history does not keep is null unless the snapshot is a live one. */
json_t *snapshot_json(const Wire__Snapshot *snapshot, const Wire__SnapshotRequest *request);
json_t *snapshot_json_gpu(const Wire__Gpu *gpu);
