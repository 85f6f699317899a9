/* The rows and columns of top: one table serves the plain view, the interactive one and --sort. */
#pragma once

#include "client/ctl/input/value.h"
#include "common/figure.h"
#include "common/format.h"
#include "query.pb-c.h"

#include <stdbool.h>

/* From left to right. */
enum column_id {
    COLUMN_PID,
    COLUMN_USER,
    COLUMN_NAME,
    COLUMN_COMMAND,
    COLUMN_UNIT,
    COLUMN_CONTAINER,
    COLUMN_POD,
    COLUMN_JOB,
    COLUMN_PROCESSES,
    COLUMN_GPU,
    COLUMN_FIGURES, /* the first of those that common/figure.h lists */
    COLUMN_PEAK = COLUMN_FIGURES + FIGURE_COLUMN_COUNT,
    COLUMN_RATE,
    COLUMN_FAILURES,
    COLUMN_SOURCE,
    COLUMN_COUNT,
};

#define COLUMN_OF(figure) ((enum column_id)(COLUMN_FIGURES + (figure)))
#define COLUMN_PSS COLUMN_OF(FIGURE_PSS)
#define COLUMN_RSS COLUMN_OF(FIGURE_RSS)
#define COLUMN_SPILLED COLUMN_OF(FIGURE_SPILLED)
#define COLUMN_OTHER COLUMN_OF(FIGURE_OTHER)
#define COLUMN_BIT(id) (UINT32_C(1) << (id))

#define MARK_GROWING "^"
#define MARK_AT_LEAST ">"
#define MARK_AT_MOST "<"
#define MARK_ESTIMATED "~"
#define MARK_SAMPLED "*"

/* A process, or a group of them. It borrows from the snapshot. */
struct row {
    Wire__Process *process; /* one of these two is NULL */
    Wire__Group *group;
    const char *texts[COLUMN_COUNT]; /* for the columns of text */
    int64_t figures[COLUMN_COUNT];   /* for the others; or FIGURE_UNKNOWN */
    uint32_t bounds;                 /* a COLUMN_BIT() for each figure that is only a bound */
    bool estimated;
    bool growing;
    bool incomplete;
    bool sampled;
    bool on_screen; /* where a figure has at most one mark, and none for being sampled */
};

enum column_kind {
    COLUMN_IS_TEXT,
    COLUMN_IS_ID,
    COLUMN_IS_SIZE,
    COLUMN_IS_COUNT
};

struct column {
    const char *name; /* as in JSON */
    const char *title;
    enum column_kind kind;
    bool of_groups; /* groups have it too, whatever they are grouped by */
    const char *help;
};

struct column column_get(enum column_id id);

/* A column by its name or its title. */
extern const struct value_type value_column;

/* Whether the column has a figure or a text for the row. */
bool column_is_known(enum column_id id, const struct row *row);

/* The cell's text, with its marks. It is either the row's own or in `room`. */
const char *column_cell(enum column_id id, const struct row *row, struct formatted *room);

/* Sizes and counts go from the largest down, ids and text upwards. */
bool column_descends(enum column_id id);

/* In the column's natural order, or its `reverse`. Unknown comes last either way. */
int column_compare(enum column_id id, bool reverse, const struct row *a, const struct row *b);
