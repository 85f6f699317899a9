/* Takes a date and a time of day apart, in whatever order they were written. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum {
    MOMENT_ABSENT = -1,
    MOMENT_ZONE_SIZE = 6,
};

/* A number that was not written is MOMENT_ABSENT. The date has not been checked. */
struct moment_words {
    int64_t year, month, day; /* from 1 */
    int64_t weekday;          /* 0 is Sunday */
    int64_t days_ago;         /* today or yesterday */
    bool last;                /* as in "last Monday" */
    int64_t clock;            /* seconds since midnight */
    int64_t fraction;         /* nanoseconds; 0 if absent */
    bool has_offset;
    int64_t offset;              /* seconds east of Greenwich */
    char zone[MOMENT_ZONE_SIZE]; /* any other word, which may be a zone's name; or "" */
};

/* `text` is in lower case. Returns 0, -EINVAL, -EDOM or -ENOTUNIQ, as moment_parse() does. */
int moment_words_parse(struct moment_words *words, const char *text);

/* Consumes a fraction of a second, if there is one, and returns its nanoseconds. */
int64_t moment_words_take_fraction(const char **text);
