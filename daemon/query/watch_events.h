/* What each change of a program does to a watch that it is in. */
#pragma once

#include "daemon/query/watch_state.h"

/* These mirror the functions of struct observer. */
void watched_on_batch(struct watch *watch, struct watched *watched, const Wire__Batch *batch);
void watched_before_change(struct watch *watch, struct watched *watched,
                           const struct change *change);
void watched_on_record(struct watch *watch, struct watched *watched, const struct record *record,
                       enum record_event event, uint64_t time);
void watched_after_change(struct watch *watch, const struct watched *watched);
