/* What each change of a program does to a measurement that it is in. */
#pragma once

#include "daemon/measure/state.h"

/* These mirror the functions of struct observer. */
void measured_on_batch(struct measurement *measurement, struct measured_program *measured,
                       const Wire__Batch *batch);
void measured_before_change(struct measurement *measurement, struct measured_program *measured,
                            const struct change *change);
void measured_on_record(struct measurement *measurement, struct measured_program *measured,
                        const struct record *record, enum record_event event, uint64_t time);
void measured_after_change(struct measurement *measurement,
                           const struct measured_program *measured);
