#include "client/ctl/input/moment.h"

#include "common/quantity.h"
#include "common/util.h"

#include <errno.h>
#include <stdbool.h>
#include <string.h>

enum {
    TEXT_MAX = 80,
    DAY_S = 86400
};

static const char digits[] = "0123456789";

/* What a calendar and a clock on the wall show, as seconds since they showed the epoch. */
typedef int64_t wall_time;

/* Lower case, with single plain spaces between words: pasted text has other spaces and dashes. */
static bool normalise(const char *text, char out[TEXT_MAX])
{
    static const struct {
        const char *from;
        char to;
    } lookalikes[] = {
        {"\t", ' '},     {"\r", ' '},     {"\n", ' '},     {"\u00a0", ' '},
        {"\u202f", ' '}, {"\u2013", '-'}, {"\u2212", '-'},
    };
    size_t used = 0;

    for (size_t length; *text; text += length) {
        char letter = (char)(*text >= 'A' && *text <= 'Z' ? *text | 0x20 : *text);
        length = 1;
        for (size_t i = 0; i < ARRAY_SIZE(lookalikes); i++) {
            if (strncmp(text, lookalikes[i].from, strlen(lookalikes[i].from)) == 0) {
                letter = lookalikes[i].to;
                length = strlen(lookalikes[i].from);
            }
        }
        if (used + 1 == TEXT_MAX)
            return false;
        if (letter != ' ' || (used && out[used - 1] != ' '))
            out[used++] = letter;
    }
    out[used && out[used - 1] == ' ' ? used - 1 : used] = '\0';
    return true;
}

static bool take(const char **text, const char *word)
{
    const bool found = strncmp(*text, word, strlen(word)) == 0;
    *text += found ? strlen(word) : 0;
    return found;
}

/* Consumes from `least` to `most` digits. */
static bool take_number(const char **text, size_t least, size_t most, int64_t *number)
{
    const size_t length = (size_t)min_u64(strspn(*text, digits), most);

    *number = 0;
    for (size_t i = 0; i < length; i++)
        *number = *number * 10 + *(*text)++ - '0';
    return length >= least;
}

/* Consumes a fraction of a second, if there is one. `date -Ins` writes it after a comma. */
static int64_t take_fraction(const char **text)
{
    int64_t ns = 0;

    if ((**text != '.' && **text != ',') || strspn(*text + 1, digits) == 0)
        return 0;
    ++*text;
    for (int64_t scale = NS_PER_S / 10; strspn(*text, digits); scale /= 10)
        ns += (*(*text)++ - '0') * scale;
    return ns;
}

static int take_date(const char **text, wall_time *midnight)
{
    int64_t year, month, day;

    if (!take_number(text, 4, 4, &year) || !take(text, "-") || !take_number(text, 1, 2, &month) ||
        !take(text, "-") || !take_number(text, 1, 2, &day))
        return -EINVAL;

    /* timegm would carry 30 February over into March. */
    struct tm date = {.tm_year = (int)year - 1900, .tm_mon = (int)month - 1, .tm_mday = (int)day};
    *midnight = timegm(&date);
    return date.tm_mon == month - 1 && date.tm_mday == day ? 0 : -EDOM;
}

static int take_clock(const char **text, int64_t *seconds, int64_t *fraction)
{
    int64_t hour, minute, second = 0;

    if (!take_number(text, 1, 2, &hour) || !take(text, ":") || !take_number(text, 2, 2, &minute))
        return -EINVAL;
    if (take(text, ":")) {
        if (!take_number(text, 2, 2, &second))
            return -EINVAL;
        *fraction = take_fraction(text);
    }
    *seconds = hour * 3600 + minute * 60 + second;
    /* RFC 3339 allows a leap second. */
    return hour < 24 && minute < 60 && second <= 60 ? 0 : -EDOM;
}

/* Reads all of `text` as seconds east of Greenwich. */
static int parse_zone(const char *text, int64_t *offset)
{
    int64_t hours, minutes = 0;

    *offset = 0;
    take(&text, " ");
    if (strcmp(text, "z") == 0 || strcmp(text, "utc") == 0)
        return 0;
    const bool west = take(&text, "-");
    if ((!west && !take(&text, "+")) || !take_number(&text, 2, 2, &hours))
        return -EINVAL;
    if ((take(&text, ":") || *text) && (!take_number(&text, 2, 2, &minutes) || *text))
        return -EINVAL;
    *offset = (west ? -1 : 1) * (hours * 3600 + minutes * 60);
    return hours < 24 && minutes < 60 ? 0 : -EDOM;
}

static int64_t local_offset(int64_t instant)
{
    struct tm local = {0};
    localtime_r(&(time_t){(time_t)instant}, &local);
    return local.tm_gmtoff;
}

/*
 * When the local clocks showed `wall`. mktime would guess silently around a change of offset, so
 * this tries the offsets of the day before and the day after. Even on failure `*instant` is the
 * first moment at which the clocks had reached `wall`, given that they jump on that very time.
 */
static int resolve_local(wall_time wall, int64_t *instant)
{
    const int64_t before = wall - local_offset(wall - DAY_S);
    const int64_t after = wall - local_offset(wall + DAY_S);
    const bool before_fits = before + local_offset(before) == wall;
    const bool after_fits = after + local_offset(after) == wall;

    *instant = after_fits && !before_fits ? after : before;
    if (before_fits && after_fits && before != after)
        return -ENOTUNIQ;
    return before_fits || after_fits ? 0 : -ENOENT;
}

static int to_ns(int64_t seconds, int64_t fraction, uint64_t *ns)
{
    if (seconds >= INT64_MAX / NS_PER_S)
        return -ERANGE;
    *ns = seconds < 0 ? 1 : max_u64((uint64_t)(seconds * NS_PER_S + fraction), 1);
    return 0;
}

/* A day, a time of day, or both. */
static int parse_calendar(const char *text, int64_t now, uint64_t *ns)
{
    const wall_time wall_now = now + local_offset(now);
    const bool has_day = text[strspn(text, digits)] != ':';
    wall_time midnight = wall_now - wall_now % DAY_S;
    int64_t seconds = 0, fraction = 0, instant = 0, offset;
    int error = 0;

    if (take(&text, "yesterday"))
        midnight -= DAY_S;
    else if (has_day && !take(&text, "today"))
        error = take_date(&text, &midnight);
    if (error)
        return error;
    if (!*text) {
        /* A day begins somehow, even where the clocks skip or repeat midnight. */
        resolve_local(midnight, &instant);
        return to_ns(instant, 0, ns);
    }

    if (has_day && !take(&text, " ") && !take(&text, "t"))
        return -EINVAL;
    error = take_clock(&text, &seconds, &fraction);
    if (error)
        return error;
    if (!*text) {
        error = resolve_local(midnight + seconds, &instant);
        if (!has_day && instant > now)
            error = resolve_local(midnight - DAY_S + seconds, &instant);
    } else if (has_day) {
        error = parse_zone(text, &offset);
        instant = midnight + seconds - offset;
    } else {
        error = -EINVAL;
    }
    return error ? error : to_ns(instant, fraction, ns);
}

static int parse_epoch(const char *text, uint64_t *ns)
{
    int64_t seconds;

    if (!take_number(&text, 1, 18, &seconds))
        return -EINVAL;
    const int64_t fraction = take_fraction(&text);
    if (*text)
        return strspn(text, digits) ? -ERANGE : -EINVAL;
    return to_ns(seconds, fraction, ns);
}

/* Cuts a final "ago" off `text`. */
static int parse_relative(char *text, uint64_t now, uint64_t *ns)
{
    char *ago = strstr(text, " ago");
    uint64_t duration;

    if (ago && strcmp(ago, " ago") == 0)
        *ago = '\0';
    const int error = quantity_parse_duration(text + (*text == '-'), &duration);
    if (!error)
        *ns = duration < now ? now - duration : 1;
    return error;
}

/* 03/04/2026, 3.4.26 and the like. */
static bool is_date_with_year_last(const char *text)
{
    int64_t number;

    for (int i = 0; i < 2; i++)
        if (!take_number(&text, 1, 2, &number) ||
            !(take(&text, "/") || take(&text, ".") || take(&text, "-")))
            return false;
    return take_number(&text, 2, 4, &number);
}

int moment_parse(const char *text, uint64_t now, uint64_t *ns)
{
    char plain[TEXT_MAX] = "";

    if (!normalise(text, plain))
        return -EINVAL;
    if (strcmp(plain, "now") == 0) {
        *ns = now;
        return 0;
    }
    if (plain[0] == '@')
        return parse_epoch(plain + 1, ns);
    if (is_date_with_year_last(plain))
        return -ENOTUNIQ;

    tzset();
    const int error = parse_calendar(plain, (int64_t)(now / NS_PER_S), ns);
    return error == -EINVAL ? parse_relative(plain, now, ns) : error;
}
