/* A snapshot as it would be if the machine had only some of its GPUs. */
#pragma once

#include "client/ctl/input/value.h"
#include "proto/arena.h"
#include "query.pb-c.h"

/*
 * Leaves in `snapshot`, which is a shallow copy, the GPUs that `gpus` names and the processes on
 * them, with their figures there. What it changes comes from `arena`: check that for failure.
 */
void narrow_snapshot(Wire__Snapshot *snapshot, const struct value *gpus, struct arena *arena);
