/* Histories of the last 30 days, for vkmemctl to be timed on. */
#pragma once

#include "tests/bench/versions.h"

enum {
    HISTORY_NAMES = 50, /* "worker-0" and so on */
    HISTORY_SIZE_CAP = 256 << 20,
};

/*
 * Writes that many short runs, or with 0 a busy process for each name. Returns the largest size
 * that the file and its log had.
 */
uint64_t history_write(const char *path, int64_t short_runs);

/* Fills a file that another version has made with the same rows, in the columns that it has. */
void history_copy(const char *from, const char *to);
