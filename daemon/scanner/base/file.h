/* Takes apart the text of the small files of /proc and /sys. */
#pragma once

#include "common/proc.h"

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* Whether the file `name` in the folder `path` starts with a decimal number. */
bool file_read_number(uint64_t *number, const char *path, const char *name);

/* Takes a decimal number from the start of `*text`, and moves past it. False if it is too large. */
bool text_take_number(const char **text, uint64_t *number);

/* Whether `text` starts with `prefix`; if so, moves past it. */
bool text_take(const char **text, const char *prefix);
