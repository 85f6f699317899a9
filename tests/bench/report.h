/* The lines of the benchmark's table. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* With --quick, a benchmark only shows that it runs. */
extern bool quick;

void report_row(const char *title, double figure, const char *unit, const char *remark, ...)
    __attribute__((format(printf, 4, 5)));

/* Sorts the values. With 0, the lowest. */
uint64_t quantile(uint64_t *values, size_t count, double fraction);
