/*
 * A plain table whose columns are as wide as their contents. Add the cells row by row, and print
 * it:
 *
 *     struct table table = {.columns = columns, .column_count = ARRAY_SIZE(columns)};
 */
#pragma once

#include "proto/arena.h"

#include <stdbool.h>
#include <stdio.h>

enum {
    TABLE_COLUMNS_MAX = 32
};

struct table_column {
    const char *title;
    bool right;      /* aligned to the right, as figures are */
    int least_width; /* it may be cut to this where the table is too wide; 0: never cut */
};

struct table {
    const struct table_column *columns;
    size_t column_count;
    char **cells;
    size_t cell_count;
    size_t cell_capacity;
    struct arena texts;
    bool failed; /* out of memory */
};

/* Adds a copy of clean text as the next cell. An empty text shows as unknown. */
void table_add(struct table *table, const char *text);
void table_addf(struct table *table, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Fits it to `limit` columns where it can. Returns 0, or -ENOMEM having printed nothing. */
int table_print_within(const struct table *table, FILE *out, int limit);

/* Likewise for display_columns(out), and then clears it. */
int table_print(struct table *table, FILE *out);

void table_clear(struct table *table);

/* For other layouts: each column's width, such that a row takes at most `limit` (0: any). */
struct table_layout {
    int widths[TABLE_COLUMNS_MAX];
    int gap;
    int total;
};

struct table_layout table_measure(const struct table *table, int limit);
