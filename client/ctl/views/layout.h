/* Which columns of a listing a page shows, in what order, and how wide. */
#pragma once

#include "client/ctl/output/table.h"
#include "client/ctl/views/listing.h"

/* What the user asked for. A zeroed one leaves it all to the width of the page. */
struct layout_choice {
    uint32_t shown; /* this and the next: of COLUMN_BIT() */
    uint32_t hidden;
    uint8_t places[COLUMN_COUNT]; /* lower ones go to the left of higher ones */
    bool commands;                /* command lines take the place of names */
};

struct layout {
    enum column_id ids[COLUMN_COUNT]; /* from left to right */
    struct table_column columns[COLUMN_COUNT];
    size_t count;
    uint32_t shown; /* of COLUMN_BIT() */
};

/*
 * Picks what was asked for, the column that the rows are sorted by, and then, of those that have
 * something to tell, the most useful that fit in `width`. A width of 0 stands for a pipe.
 */
struct layout layout_choose(const struct listing *listing, const struct layout_choice *choice,
                            enum column_id sort, int width);

/* The table borrows `layout`, and the caller clears it. */
struct table layout_tabulate(const struct layout *layout, const struct row *rows, size_t count);
