/* Turns a watch's state into its report. */
#pragma once

#include "daemon/query/watch_state.h"

/* Enters a program, unless enough others had higher peaks. */
void summaries_offer(struct summaries *summaries, const struct watch *watch,
                     const struct watched *watched);

void watch_answer(struct watch *watch, struct query *query);
