#include "client/ctl/input/moment.h"

#include "client/ctl/input/moment_words.h"
#include "common/quantity.h"
#include "common/util.h"

#include <errno.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum {
    TEXT_MAX = 120,
    DAY_S = 86400,
    LEAP_YEARS_APART_MAX = 8,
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

/* The offset that the local zone has under a name, within half a year of `wall`. */
static bool zone_find_local(const char *name, wall_time wall, int64_t *offset)
{
    static const int days[] = {0, -1, 1, -91, 91, -182, 182};

    for (size_t i = 0; i < ARRAY_SIZE(days); i++) {
        struct tm local;
        if (localtime_r(&(time_t){(time_t)(wall + (int64_t)days[i] * DAY_S)}, &local) &&
            strcasecmp(local.tm_zone, name) == 0) {
            *offset = local.tm_gmtoff;
            return true;
        }
    }
    return false;
}

/* A zone's name means what it does here. Failing that, only the best known are understood. */
static int zone_find(const char *name, wall_time wall, int64_t *offset)
{
    enum {
        SEVERAL = INT16_MAX
    };
    static const struct {
        const char *name;
        int16_t minutes;
    } zones[] = {
        {"z", 0},         {"utc", 0},    {"gmt", 0},    {"wet", 0},       {"west", 60},
        {"cet", 60},      {"cest", 120}, {"eet", 120},  {"eest", 180},    {"msk", 180},
        {"jst", 540},     {"kst", 540},  {"aest", 600}, {"aedt", 660},    {"nzst", 720},
        {"nzdt", 780},    {"est", -300}, {"edt", -240}, {"mst", -420},    {"mdt", -360},
        {"pst", -480},    {"pdt", -420}, {"bst", 60},   {"cst", SEVERAL}, {"cdt", SEVERAL},
        {"ist", SEVERAL},
    };

    if (zone_find_local(name, wall, offset))
        return 0;
    for (size_t i = 0; i < ARRAY_SIZE(zones); i++) {
        if (strcmp(zones[i].name, name) == 0) {
            *offset = zones[i].minutes * INT64_C(60);
            return zones[i].minutes == SEVERAL ? -ENOTUNIQ : 0;
        }
    }
    return -EINVAL;
}

static int to_ns(int64_t seconds, int64_t fraction, uint64_t *ns)
{
    if (seconds >= INT64_MAX / NS_PER_S)
        return -ERANGE;
    *ns = seconds < 0 ? 1 : max_u64((uint64_t)(seconds * NS_PER_S + fraction), 1);
    return 0;
}

static struct tm wall_parts(wall_time wall)
{
    struct tm parts = {0};
    gmtime_r(&(time_t){(time_t)wall}, &parts);
    return parts;
}

/* False if no such day is on the calendar: timegm would carry 30 February over into March. */
static bool date_find(const struct moment_words *words, int64_t year, wall_time *midnight)
{
    struct tm date = {
        .tm_year = (int)year - 1900, .tm_mon = (int)words->month - 1, .tm_mday = (int)words->day};

    *midnight = timegm(&date);
    return date.tm_mon == words->month - 1 && date.tm_mday == words->day;
}

/* When the day began that the words mean, by clocks that now show `now`. */
static int day_find(const struct moment_words *words, wall_time now, wall_time *midnight)
{
    const struct tm today = wall_parts(now);

    *midnight = now - now % DAY_S;
    if (words->days_ago != MOMENT_ABSENT) {
        *midnight -= words->days_ago * DAY_S;
    } else if (words->month != MOMENT_ABSENT) {
        const bool has_year = words->year != MOMENT_ABSENT;
        const int64_t latest = has_year ? words->year : today.tm_year + 1900;

        for (int64_t year = latest;
             !date_find(words, year, midnight) || (!has_year && *midnight > now); year--) {
            if (has_year || latest - year == LEAP_YEARS_APART_MAX)
                return -EDOM;
        }
        if (words->weekday != MOMENT_ABSENT && words->weekday != wall_parts(*midnight).tm_wday)
            return -EDOM;
    } else if (words->weekday != MOMENT_ABSENT) {
        const int64_t ago = (today.tm_wday - words->weekday + 7) % 7;
        const bool to_come = words->last || words->clock > now % DAY_S;
        *midnight -= (ago == 0 && to_come ? 7 : ago) * DAY_S;
    } else if (words->clock > now % DAY_S) {
        *midnight -= DAY_S;
    }
    return 0;
}

/* A day, a time of day, or both. */
static int parse_calendar(const char *text, int64_t now, uint64_t *ns)
{
    struct moment_words words;
    int64_t offset = local_offset(now);
    wall_time wall = now;

    int error = moment_words_parse(&words, text);
    if (error)
        return error;

    /* A name beside an offset only has to be a zone's. */
    const bool is_named = *words.zone && !words.has_offset;
    error = *words.zone ? zone_find(words.zone, now, &offset) : 0;
    if (error == -EINVAL || (error && is_named))
        return error;
    offset = words.has_offset ? words.offset : offset;
    error = day_find(&words, now + offset, &wall);
    if (error)
        return error;

    wall += words.clock == MOMENT_ABSENT ? 0 : words.clock;
    if (is_named)
        zone_find(words.zone, wall, &offset);

    int64_t instant = wall - offset;
    if (!is_named && !words.has_offset)
        error = resolve_local(wall, &instant);
    /* A day begins somehow, even where the clocks skip or repeat midnight. */
    return error && words.clock != MOMENT_ABSENT ? error : to_ns(instant, words.fraction, ns);
}

static int parse_epoch(const char *text, uint64_t *ns)
{
    const char *rest = text + strspn(text, digits);

    if (rest == text)
        return -EINVAL;
    const int64_t fraction = moment_words_take_fraction(&rest);
    return *rest ? -EINVAL : to_ns(strtoll(text, NULL, 10), fraction, ns);
}

/* Changes `text`: cuts a final "ago" off it, and makes "an hour" "1 hour". */
static int parse_relative(char *text, uint64_t now, uint64_t *ns)
{
    char *ago = strstr(text, " ago");
    uint64_t duration;

    if (ago && strcmp(ago, " ago") == 0)
        *ago = '\0';
    if (strncmp(text, "a ", 2) == 0 || strncmp(text, "an ", 3) == 0) {
        text[0] = '1';
        text[1] = ' ';
    }

    const int error = quantity_parse_duration(text + (*text == '-'), &duration);
    if (!error)
        *ns = duration < now ? now - duration : 1;
    return error;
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

    tzset();
    const int error = parse_calendar(plain, (int64_t)(now / NS_PER_S), ns);
    return error == -EINVAL ? parse_relative(plain, now, ns) : error;
}
