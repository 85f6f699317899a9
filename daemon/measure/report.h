/* Turns a measurement's state into its report. */
#pragma once

#include "daemon/measure/state.h"

/* Enters a program, unless enough others had higher peaks. */
void summaries_offer(struct summaries *summaries, const struct measurement *measurement,
                     const struct measured_program *measured);

void measurement_answer(struct measurement *measurement, struct query *query);
