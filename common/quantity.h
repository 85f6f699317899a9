/* Sizes and durations as people type them, whatever the locale. */
#pragma once

#include <stdint.h>

#define QUANTITY_SIZE_FORMS "1073741824, 1G, 1.5 GiB, 512m or 512MB (powers of 1024)"
#define QUANTITY_DURATION_FORMS "90s, 10m, 1.5h, 1h30m, 30d or 2 weeks"

/* Each returns 0, -EINVAL for text of another form, or -ERANGE past INT64_MAX. */
int quantity_parse_size(const char *text, uint64_t *bytes);
int quantity_parse_duration(const char *text, uint64_t *ns);
