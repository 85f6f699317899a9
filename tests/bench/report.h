/* The lines of the benchmark's table. */
#pragma once

#include <stddef.h>
#include <stdint.h>

void report_row(const char *title, double figure, const char *unit, const char *remark, ...)
    __attribute__((format(printf, 4, 5)));

#define NO_TARGET 0
#define report_figure(title, figure, unit, target, ...) report_row(title, figure, unit, __VA_ARGS__)

/* Sorts the values. With 0, the lowest. */
uint64_t quantile(uint64_t *values, size_t count, double fraction);
