/* The terminal under ncurses: taking it, giving it back, reading keys and writing styled text. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum style {
    STYLE_PLAIN,
    STYLE_STRONG,
    STYLE_FAINT,
    STYLE_LABEL,
    STYLE_GOOD,
    STYLE_NOTICE,
    STYLE_ALARM,
    STYLE_HEADER,
    STYLE_SORTED,
    STYLE_SELECTED,
    STYLE_KEY_BAR,
    STYLE_BANNER,
    STYLE_COUNT,
};

/* terminal_read() gives a character, one of ncurses's KEY_ codes in this, or a value below. */
#define TERMINAL_KEY(code) (-(code))
#define TERMINAL_CONTROL(letter) ((letter)&0x1f)
enum {
    TERMINAL_ESCAPE = 0x1b,
    TERMINAL_TIMEOUT = 0,
    TERMINAL_GONE = -1,
    TERMINAL_CLICK = -2, /* at terminal_pointer() */
    TERMINAL_WHEEL_UP = -3,
    TERMINAL_WHEEL_DOWN = -4,
    TERMINAL_IGNORED = -5,
};

struct point {
    int y, x;
};

/* Whether standard input and output are a terminal on which the cursor can be moved. */
bool terminal_is_capable(void);

/* From now until terminal_close(), a signal that ends the process restores the terminal first. */
bool terminal_open(void);
void terminal_close(void);

/* Waits up to `timeout_ms`, or with -1 for ever. */
int terminal_read(int timeout_ms);

/* While the mouse is ours, most terminals need Shift to select text. */
void terminal_use_mouse(bool use);
struct point terminal_pointer(void);

int terminal_rows(void);
int terminal_columns(void);

/* A frame is drawn on a blank page, and then shown. */
void terminal_begin_frame(void);
void terminal_end_frame(void);

/* Writes clean text, cut at the window's edge. Returns the column after it. */
int terminal_put(int y, int x, enum style style, const char *text);
int terminal_putf(int y, int x, enum style style, const char *format, ...)
    __attribute__((format(printf, 4, 5)));

/* Writes `glyph`, which is one column wide, `count` times. Returns the column after them. */
int terminal_repeat(int y, int x, enum style style, const char *glyph, int count);

/* Wraps `text` into at most `rows` rows from `y` down. Returns how many it took. */
int terminal_put_wrapped(int y, int x, int rows, enum style style, const char *text);

/* `part` of `whole` in `steps`, rounded up, so that whatever is not zero shows. */
int terminal_share(uint64_t part, uint64_t whole, int steps);

/* Where the bounds cross, `most` wins. */
static inline int terminal_clamp(int value, int least, int most)
{
    value = value < least ? least : value;
    return value > most ? most : value;
}

/* Whichever the locale can show. */
const char *terminal_glyph(const char *unicode, const char *ascii);
