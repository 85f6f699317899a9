/* A row that is written once, as cells, for both JSON and CSV that is safe in a spreadsheet. */
#pragma once

#include "client/ctl/output/emitter.h"

struct cell {
    const char *name;
    enum {
        CELL_NUMBER, /* or FIGURE_UNKNOWN */
        CELL_FLAG,
        CELL_TIME, /* or 0 */
        CELL_TEXT
    } kind;
    int64_t number;
    const char *text;
};

typedef void cell_writer(void *out, const struct cell *cell);

/* Writes a member of the open object. `out` is a struct emitter. */
cell_writer cell_put_json;

struct csv_row {
    FILE *out;
    bool is_heading, has_cell;
};

/* Writes the cell, or in a heading its name. `context` is a struct csv_row. */
cell_writer cell_put_csv;
