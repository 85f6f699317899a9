/*
 * Reads the files that describe the machine and its devices, most of them in /sys. All that is read
 * here goes into a capture that is being recorded, and comes from one that is being replayed.
 * Each `path` is a printf format for an absolute path. For the scanner's main thread only.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define PATH_FORMAT(index) __attribute__((format(printf, index, (index) + 1)))

/* A line of a file, a name or a path. It is empty if there is none. */
struct machine_text {
    char text[512];
};

/* Where the machine's files are, if not at the root. It is for tests, and must be a real path. */
extern const char *machine_root;

/* What follows `key`, and any blanks, on the first line that starts with it. */
struct machine_text machine_read(const char *key, const char *path, ...) PATH_FORMAT(2);

/* Likewise, if that is a decimal number. */
bool machine_read_number(uint64_t *number, const char *key, const char *path, ...) PATH_FORMAT(3);

/* Where a link leads: the last part of that path, and all of it. */
struct machine_text machine_link_name(const char *path, ...) PATH_FORMAT(1);
struct machine_text machine_real_path(const char *path, ...) PATH_FORMAT(1);

/* It does not read the file, and so wakes no device. */
bool machine_has(const char *path, ...) PATH_FORMAT(1);

/* Visits the names in a folder that start with `start`, in order. */
typedef void machine_visitor(void *context, const char *name);
void machine_list(machine_visitor *visit, void *context, const char *start, const char *path, ...)
    PATH_FORMAT(4);
