/*
 * The columns that hold figures, as common/figure.c lists them. In any statement, {SET|TEXT} stands
 * for a list with one TEXT for each such column of a set, in which @ is the column's name. So
 * "{holders|excluded.@}" becomes "excluded.pss, excluded.rss, ...".
 */
#pragma once

#include "common/figure.h"

#include <sqlite3.h>

enum column_set {
    IN_SAMPLES, /* "samples" */
    IN_SCENES,  /* "samples" too: the table scenes has the same columns, but uses no NULL */
    IN_HOLDERS, /* "holders" */
    IN_RUNS,    /* "runs" */
};

/* The statement with its lists written out, for sqlite3_free(). NULL without memory. */
char *figure_columns_expand(const char *sql);

/* Binds the parameters of "{SET|?}", which must be the statement's last. Takes NULL. */
void figure_columns_bind(sqlite3_stmt *statement, enum column_set set, struct figures figures);

/* Reads the columns of "{samples|@}", which must be the row's last. */
struct figures figure_columns_read_sample(sqlite3_stmt *row);
