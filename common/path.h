/* Builds the paths of files, and makes the folders for them. Errors are negative errno values. */
#pragma once

#include <limits.h>
#include <sys/types.h>

/* Prints into `path`, or returns -ENAMETOOLONG. */
int path_format(char path[PATH_MAX], const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Makes those of the folders above the file at `path` that are missing. */
int path_make_folders(const char *path, mode_t mode);
