#include "tests/bench/report.h"

#include "common/util.h"

#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

void report_figure(const char *title, double figure, const char *unit, double target,
                   const char *remark, ...)
{
    const bool met = target < 0 ? figure >= -target : figure <= target;
    char verdict[32] = "";
    va_list arguments;

    if (target != NO_TARGET)
        snprintf(verdict, sizeof(verdict), "%-6s %s %.4g", met ? "met" : "MISSED",
                 target < 0 ? ">=" : "<=", target < 0 ? -target : target);
    printf("  %-34s %7.2f %-3s  %-15s ", title, figure, unit, verdict);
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
