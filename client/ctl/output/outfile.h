/*
 * An output file that appears whole or not at all, even if the process is killed. A symbolic link
 * is followed and stays a link; a file that is replaced keeps its permissions. What cannot be
 * replaced is written in place: "-" (standard output), /dev/stdout, /dev/fd/N, FIFOs and devices.
 */
#pragma once

#include <stdbool.h>
#include <stdio.h>

struct outfile;

/* Fails at once if `path` cannot be written. The descriptor is closed on exec. */
int outfile_open(struct outfile **out, const char *path);

/* Whether it would replace the file at `path`, or make it. `file` may be NULL. */
bool outfile_replaces(const struct outfile *file, const char *path);

/* Owned by the file. Write errors need no checking: outfile_commit() reports them. */
FILE *outfile_stream(const struct outfile *file);

/* Puts the file in place and frees `file`. On failure, what was at the path is left as it was. */
int outfile_commit(struct outfile *file);

/* Frees `file`, or takes NULL, and leaves what was at the path as it was. */
void outfile_discard(struct outfile *file);
