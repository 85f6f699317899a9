/* The lines of the benchmark's table. A missed target is marked, but is no failure. */
#pragma once

#include <math.h>
#include <stddef.h>
#include <stdint.h>

#define NO_TARGET INFINITY

/* `target` is the most that the figure may be; or, if negative, minus the least. */
void report_figure(const char *title, double figure, const char *unit, double target,
                   const char *remark, ...) __attribute__((format(printf, 5, 6)));

/* Sorts the values. With 0, the lowest. */
uint64_t quantile(uint64_t *values, size_t count, double fraction);
