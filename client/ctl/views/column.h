/* The rows and columns of top: one table serves the plain view, the interactive one and --sort. */
#pragma once

#include "client/ctl/output/table.h"
#include "query.pb-c.h"

#include <stdbool.h>

enum column_id {
    COLUMN_PID,
    COLUMN_USER,
    COLUMN_NAME,
    COLUMN_UNIT,
    COLUMN_PROCESSES,
    COLUMN_PSS,
    COLUMN_RSS,
    COLUMN_PRIVATE,
    COLUMN_SHARED,
    COLUMN_INTERNAL,
    COLUMN_PEAK,
    COLUMN_RATE,
    COLUMN_FAILURES,
    COLUMN_SOURCE,
    COLUMN_COUNT,
};

#define MARK_GROWING "^"
#define MARK_INCOMPLETE ">"
#define MARK_ESTIMATED "~"

/* A process, or a group of them. It borrows from the snapshot. */
struct row {
    Wire__Process *process; /* one of these two is NULL */
    Wire__Group *group;
    uint32_t uid;
    const char *texts[COLUMN_COUNT]; /* for the columns of text */
    int64_t figures[COLUMN_COUNT];   /* for the others; -1: unknown */
    bool growing;
    bool incomplete;
    bool estimated;
};

enum column_kind {
    COLUMN_IS_TEXT,
    COLUMN_IS_ID,
    COLUMN_IS_SIZE,
    COLUMN_IS_COUNT
};

struct column {
    const char *name; /* for --sort */
    const char *title;
    enum column_kind kind;
    unsigned groupings; /* 1 << Wire__Grouping, for each in which it shows */
    int page_width;     /* it is left out of a narrower page */
    int least_width;    /* as in struct table_column */
    const char *help;
};

extern const struct column columns[COLUMN_COUNT];

/* The columns that one page shows, from left to right. */
struct column_set {
    enum column_id ids[COLUMN_COUNT];
    struct table_column layout[COLUMN_COUNT];
    size_t count;
};

bool column_applies(enum column_id id, Wire__Grouping by);

/* Picks what fits in `width`, and `sort` in any case. `rates` needs more than one snapshot. */
struct column_set column_choose(Wire__Grouping by, enum column_id sort, int width, bool rates);

/* Sizes and counts go from the largest down, ids and text upwards. */
bool column_descends(enum column_id id);

/* In the column's natural order, or its `reverse`. Unknown comes last either way. */
int column_compare(enum column_id id, bool reverse, const struct row *a, const struct row *b);

/* The table borrows `set`, and the caller clears it. */
struct table column_tabulate(const struct column_set *set, const struct row *rows, size_t count);
