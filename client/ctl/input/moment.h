/* Points in time as people type them, whatever the locale. */
#pragma once

#include <stdint.h>

#define MOMENT_FORMS                                                                               \
    "10m, '2h ago', -1d, now, today, yesterday, 14:30, 2026-12-21 or '2026-12-21 14:30[:05]' in "  \
    "local time, 2026-12-21T14:30:05Z (RFC 3339), or @1797863405 (epoch seconds)"

/*
 * Times are nanoseconds since the epoch. Anything up to the epoch itself gives 1, since 0 means
 * "now" to the daemon. A time of day alone is the latest such time that is not after `now`.
 *
 * Returns 0, -EINVAL for text of another form, -EDOM for a date or time that no calendar has,
 * -ENOENT for a local time that the clocks skipped, -ENOTUNIQ for one that they passed twice or
 * for a date that could be day or month first, or -ERANGE past the year 2262.
 */
int moment_parse(const char *text, uint64_t now, uint64_t *ns);
