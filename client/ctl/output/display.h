/* Text as a terminal shows it: measured in columns, in characters that the terminal has. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

enum {
    DISPLAY_LINE_MAX = 2048
};

struct fitted {
    char text[DISPLAY_LINE_MAX];
    int width;
};

/* Takes the character set and the time zone from the environment. Numbers stay as in "C". */
void display_init(void);

/* Whether the locale is UTF-8, so that charts may use block characters. */
bool display_is_unicode(void);

/* The terminal's width; else COLUMNS; else 0, for no limit. */
int display_columns(FILE *out);

/* The columns that `text` takes, as display_fit() would write it. */
int display_width(const char *text);

/*
 * Clean UTF-8 text in at most `width` columns, ending in an ellipsis if it was cut. What the
 * terminal cannot show becomes '?'. Into a pipe or a file, names pass as UTF-8 in any locale.
 */
struct fitted display_fit(const char *text, int width);

/* The length in bytes of the words at the start of `text` that fit in `width` columns. */
size_t display_line_length(const char *text, int width);

/* Prints a paragraph in lines of at most `width` columns; with 0, in one line. */
void display_print_wrapped(FILE *out, const char *text, int width);

/* Likewise from a format, for a page `width` columns wide; with 0, a page of 80. */
void display_paragraph(FILE *out, int width, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
