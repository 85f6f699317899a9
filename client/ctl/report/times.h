/* When things happened, in a report for people. */
#pragma once

#include "client/ctl/report/outcome.h"
#include "common/format.h"

/* From the start and by the clock: "at 1.25s (14:30:05.12)". Empty if the daemon gave no times. */
struct formatted times_moment(const Wire__WatchReport *report, uint64_t offset);

/* A small chart of the bytes in use. Nothing if there were none. */
void times_print_chart(FILE *out, Wire__TimelinePoint *const *points, size_t count);

void times_print_steps(FILE *out, const struct outcome *outcome);
