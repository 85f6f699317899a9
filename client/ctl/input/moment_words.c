#include "client/ctl/input/moment_words.h"

#include "common/text.h"
#include "common/util.h"

#include <errno.h>
#include <string.h>

enum {
    HOUR_S = 3600,
};

static const char digits[] = "0123456789";
static const char letters[] = "abcdefghijklmnopqrstuvwxyz";

static const char *const months[] = {"january",  "february", "march",  "april",     "may",
                                     "june",     "july",     "august", "september", "october",
                                     "november", "december", NULL};
static const char *const weekdays[] = {"sunday",   "monday", "tuesday",  "wednesday",
                                       "thursday", "friday", "saturday", NULL};

static bool take_word(const char **text, const char *word)
{
    return strspn(*text, letters) == strspn(word, letters) && text_take(text, word);
}

/* Consumes one of `names`, which may be cut to three letters, and returns its index. */
static int64_t take_name(const char **text, const char *const *names)
{
    const size_t length = strspn(*text, letters);

    for (int64_t i = 0; length >= 3 && names[i]; i++) {
        if (strncmp(*text, names[i], length) == 0) {
            *text += length;
            text_take(text, ".");
            text_take(text, "-");
            return i;
        }
    }
    return MOMENT_ABSENT;
}

/* Consumes up to `most` digits, and returns how many. */
static size_t take_number(const char **text, size_t most, int64_t *number)
{
    const size_t length = (size_t)min_u64(strspn(*text, digits), most);

    *number = 0;
    for (size_t i = 0; i < length; i++)
        *number = *number * 10 + *(*text)++ - '0';
    return length;
}

/* `date -Ins` writes it after a comma. */
int64_t moment_words_take_fraction(const char **text)
{
    int64_t ns = 0;

    if ((**text != '.' && **text != ',') || strspn(*text + 1, digits) == 0)
        return 0;
    ++*text;
    for (int64_t scale = NS_PER_S / 10; strspn(*text, digits); scale /= 10)
        ns += (*(*text)++ - '0') * scale;
    return ns;
}

/* Nothing may be said twice. */
static int set(int64_t *part, int64_t value)
{
    const bool is_new = *part == MOMENT_ABSENT;

    *part = value;
    return is_new ? 0 : -EINVAL;
}

/* Consumes "am" or "pm", and returns the hour at which that half of the day begins. */
static int64_t take_half_day(const char **text)
{
    const char *rest = *text + (**text == ' ');
    const bool is_am = take_word(&rest, "am") || take_word(&rest, "a.m.");

    if (!is_am && !take_word(&rest, "pm") && !take_word(&rest, "p.m."))
        return MOMENT_ABSENT;
    *text = rest;
    return is_am ? 0 : 12;
}

static int take_clock(const char **text, struct moment_words *words)
{
    int64_t hour, minute = 0, second = 0;

    take_number(text, 2, &hour);
    if (text_take(text, ":") && take_number(text, 2, &minute) != 2)
        return -EINVAL;
    if (text_take(text, ":")) {
        if (take_number(text, 2, &second) != 2)
            return -EINVAL;
        words->fraction = moment_words_take_fraction(text);
    }

    const int64_t half = take_half_day(text);
    if (half != MOMENT_ABSENT && (hour < 1 || hour > 12))
        return -EINVAL;
    hour = half == MOMENT_ABSENT ? hour : half + hour % 12;
    /* RFC 3339 allows a leap second. */
    if (hour >= 24 || minute >= 60 || second > 60)
        return -EDOM;
    return set(&words->clock, hour * HOUR_S + minute * 60 + second);
}

static int take_offset(const char **text, struct moment_words *words)
{
    const bool is_west = *(*text)++ == '-';
    int64_t hours, minutes = 0;

    if (words->has_offset || words->clock == MOMENT_ABSENT || !take_number(text, 2, &hours))
        return -EINVAL;
    if ((text_take(text, ":") || strspn(*text, digits)) && take_number(text, 2, &minutes) != 2)
        return -EINVAL;
    words->has_offset = true;
    words->offset = (is_west ? -1 : 1) * (hours * HOUR_S + minutes * 60);
    return hours < 24 && minutes < 60 ? 0 : -EDOM;
}

/* Three numbers. With the year last, only those who write points agree that the day is first. */
static int take_date(const char **text, struct moment_words *words)
{
    int64_t first, second, third;

    const bool year_first = take_number(text, 4, &first) == 4;
    const char mark[] = {*(*text)++, '\0'};
    if (!take_number(text, 2, &second) || !text_take(text, mark))
        return -EINVAL;
    const size_t length = take_number(text, 4, &third);
    if (year_first ? length == 0 || length > 2 : length != 2 && length != 4)
        return -EINVAL;

    const bool is_unsure = *mark != '.' && first <= 12 && second <= 12 && first != second;
    if (!year_first && (length == 2 || is_unsure))
        return -ENOTUNIQ;

    const bool month_first = !year_first && *mark != '.' && second > 12;
    if (set(&words->year, year_first ? first : third) ||
        set(&words->month, month_first ? first : second))
        return -EINVAL;
    return set(&words->day, year_first ? third : month_first ? second : first);
}

static int take_figures(const char **text, struct moment_words *words)
{
    static const char *const day_endings[] = {"st", "nd", "rd", "th"};
    const size_t length = strspn(*text, digits);
    const char *after = *text + length;
    int64_t number;

    if (length > 4 || length == 3)
        return -EINVAL;
    if (*after && strchr("-/.", *after) && strspn(after + 1, digits))
        return take_date(text, words);
    if (length <= 2 && (*after == ':' || take_half_day(&after) != MOMENT_ABSENT))
        return take_clock(text, words);

    take_number(text, length, &number);
    if (length == 4)
        return set(&words->year, number);
    for (size_t i = 0; i < ARRAY_SIZE(day_endings); i++)
        take_word(text, day_endings[i]);
    text_take(text, ".");
    text_take(text, "-");
    return set(&words->day, number);
}

static int take_letters(const char **text, struct moment_words *words)
{
    static const char *const fillers[] = {"t", "at", "on", "of", "the", "since"};
    const size_t length = strspn(*text, letters);

    for (size_t i = 0; i < ARRAY_SIZE(fillers); i++) {
        if (take_word(text, fillers[i]))
            return 0;
    }
    if (take_word(text, "last")) {
        words->last = true;
        return 0;
    }
    if (take_word(text, "today"))
        return set(&words->days_ago, 0);
    if (take_word(text, "yesterday"))
        return set(&words->days_ago, 1);
    if (take_word(text, "midnight"))
        return set(&words->clock, 0);
    if (take_word(text, "noon") || take_word(text, "midday"))
        return set(&words->clock, INT64_C(12) * HOUR_S);

    const int64_t month = take_name(text, months);
    if (month != MOMENT_ABSENT)
        return set(&words->month, month + 1);
    const int64_t weekday = take_name(text, weekdays);
    if (weekday != MOMENT_ABSENT)
        return set(&words->weekday, weekday);

    if (length == 0 || length >= sizeof(words->zone) || *words->zone)
        return -EINVAL;
    memcpy(words->zone, *text, length);
    *text += length;
    return 0;
}

/* Whether the parts name one day, or leave it to be found from the time of day. */
static bool words_fit(const struct moment_words *words)
{
    const bool has_date = words->month != MOMENT_ABSENT;
    const bool has_weekday = words->weekday != MOMENT_ABSENT;

    if (has_date != (words->day != MOMENT_ABSENT) || (!has_date && words->year != MOMENT_ABSENT))
        return false;
    if (words->last && (has_date || !has_weekday))
        return false;
    if (words->days_ago != MOMENT_ABSENT)
        return !has_date && !has_weekday;
    return has_date || has_weekday || words->clock != MOMENT_ABSENT;
}

int moment_words_parse(struct moment_words *words, const char *text)
{
    *words = (struct moment_words){
        .year = MOMENT_ABSENT,
        .month = MOMENT_ABSENT,
        .day = MOMENT_ABSENT,
        .weekday = MOMENT_ABSENT,
        .days_ago = MOMENT_ABSENT,
        .clock = MOMENT_ABSENT,
    };

    /* After a semicolon, systemctl says the same again, as in "; 2h ago". */
    for (;;) {
        text += strspn(text, " ,[]()");
        if (!*text || *text == ';')
            return words_fit(words) ? 0 : -EINVAL;

        const int error = strchr(digits, *text) ? take_figures(&text, words)
                          : strchr("+-", *text) ? take_offset(&text, words)
                                                : take_letters(&text, words);
        if (error)
            return error;
    }
}
