#include "tests/bench/report.h"

#include "common/util.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

bool quick;

void report_row(const char *title, double figure, const char *unit, const char *remark, ...)
{
    va_list arguments;

    printf("  %-34s %7.2f %-3s  ", title, figure, unit);
    va_start(arguments, remark);
    vprintf(remark, arguments);
    va_end(arguments);
    putchar('\n');
    fflush(stdout);
}

static int ascending(const void *a, const void *b)
{
    return compare_u64(*(const uint64_t *)a, *(const uint64_t *)b);
}

uint64_t quantile(uint64_t *values, size_t count, double fraction)
{
    qsort(values, count, sizeof(*values), ascending);
    return values[min_u64((uint64_t)(fraction * (double)count), count - 1)];
}
