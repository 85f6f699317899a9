/* Sizes, durations and percentages as people type them, whatever the locale. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define QUANTITY_SIZE_FORMS "1073741824, 1G, 1.5 GiB, 512m or 512MB (powers of 1024)"
#define QUANTITY_DURATION_FORMS "90s, 10m, 1.5h, 1h30m, 30d, 2 weeks, 3mo or 1y"
#define QUANTITY_WHOLE UINT64_C(1000000)

/*
 * A comma may stand for the decimal point. A year is 365.25 days, and a month a twelfth of that.
 * Each returns 0, -EINVAL for text of another form, -ERANGE past INT64_MAX, or -ENOTUNIQ for a
 * comma that could as well mark thousands, as in 1,500M.
 */
int quantity_parse_size(const char *text, uint64_t *bytes);
int quantity_parse_duration(const char *text, uint64_t *ns);
int quantity_parse_percent(const char *text, uint64_t *parts); /* of QUANTITY_WHOLE */

/* Whether a duration has the unit M, which is minutes here but months to systemd and others. */
bool quantity_may_mean_months(const char *duration);
