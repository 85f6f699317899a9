/* Reading the small files of /proc and /sys. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/*
 * Reads as much as fits into `text`, with a terminator. `path` is a printf format, and is taken
 * from `folder` as by openat(). Returns the length, or a negative errno value with `text` empty.
 */
ssize_t file_read(char *text, size_t size, int folder, const char *path, ...)
    __attribute__((format(printf, 4, 5)));

/* Whether the file `name` in the folder `path` starts with a decimal number. */
bool file_read_number(uint64_t *number, const char *path, const char *name);

/* Takes a decimal number from the start of `*text`, and moves past it. False if it is too large. */
bool text_take_number(const char **text, uint64_t *number);

/* Whether `text` starts with `prefix`; if so, moves past it. */
bool text_take(const char **text, const char *prefix);
