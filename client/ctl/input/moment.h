/* Points in time as people type them, whatever the locale. */
#pragma once

#include <stdint.h>

#define MOMENT_FORMS                                                                               \
    "10m, '2h ago', 3pm, 'yesterday 23:40', Monday, 'Dec 21', '2026-12-21 14:30' or "              \
    "'14:30 UTC'; as date, journalctl or dmesg -T print one; 2026-12-21T14:30:05Z (RFC 3339); or " \
    "@1797863405 (epoch seconds)"

/*
 * Times are nanoseconds since the epoch. Anything up to the epoch itself gives 1, since 0 means
 * "now" to the daemon. Without its day, week or year, a time is the latest such that has come.
 *
 * Returns 0, -EINVAL for text of another form, -EDOM for a date or time that no calendar has,
 * -ENOENT for a local time that the clocks skipped, -ERANGE past the year 2262, or -ENOTUNIQ for a
 * local time that came twice, a date that could be day or month first, or a name of several zones.
 */
int moment_parse(const char *text, uint64_t now, uint64_t *ns);
