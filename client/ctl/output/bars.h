/* The upright bars that charts in a terminal are drawn with, in eighths of a row. */
#pragma once

enum {
    BAR_STEPS = 8
};

/*
 * What a bar of that height has in one row, counted from 0 at the bottom: " " above its top.
 * `ascii` is NULL for block characters, or else has a character for each of 0 to 8 eighths.
 */
const char *bar_cell(int height, int row, const char *const *ascii);

/* Such characters, for a chart that is printed. */
extern const char *const bars_in_ascii[BAR_STEPS + 1];
