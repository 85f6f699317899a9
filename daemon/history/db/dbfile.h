/*
 * The database as files: claiming it, judging it before SQLite may touch it, and moving it aside.
 *
 * Closing any descriptor of a file drops the process's POSIX locks on it, SQLite's among them, so
 * release a file only after closing the connection to it.
 */
#pragma once

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>

struct dbfile {
    int fd; /* holds the claim; -1 if there is none */
    char path[PATH_MAX];
};

/*
 * Opens the file, creating it and its folders if need be, locks other daemons out, and judges it by
 * its header. Release it after a failure too. -EWOULDBLOCK if another daemon has it, -EINVAL if it
 * is not a regular file, -ENOEXEC if it has no SQLite header, -EPROTO if it is another program's,
 * and -EPROTONOSUPPORT if it is a newer version's.
 */
int dbfile_claim(struct dbfile *file, const char *path);
void dbfile_release(struct dbfile *file);

/* Renames it, with its journals, to a name that nothing has, and gives that name. */
int dbfile_move_aside(const struct dbfile *file, char aside[PATH_MAX]);

/* Whether somebody has deleted, renamed or replaced it. */
bool dbfile_is_gone(const struct dbfile *file);

/* Of the file with its journals, and of the write-ahead log alone. */
uint64_t dbfile_size(const struct dbfile *file);
uint64_t dbfile_log_size(const struct dbfile *file);
