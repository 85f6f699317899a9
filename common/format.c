#include "common/format.h"

#include "common/text.h"
#include "common/util.h"

#include <inttypes.h>
#include <pwd.h>
#include <stdbool.h>
#include <string.h>

struct formatted format_text(const char *format, ...)
{
    struct formatted out;

    TEXT_FORMAT(out.text, format);
    return out;
}

/* Divides by `base` until at most three digits stand before the point, and names the prefix. */
static double scale_down(uint64_t number, double base, char *prefix)
{
    const char *prefixes = base == 1000 ? "kMGTPE" : "KMGTPE";
    double value = (double)number / base;

    for (; value >= 999.5; prefixes++)
        value /= base;
    *prefix = *prefixes;
    return value;
}

/* A table has thousands of sizes, and printf is slow with fractions. Ties go to even, as there. */
static struct formatted format_scaled_size(uint64_t bytes, const char *space, const char *suffix)
{
    char prefix;
    const double value = scale_down(bytes, 1024, &prefix);
    const bool tenths = value < 99.95;
    const double exact = tenths ? value * 10 : value;
    unsigned units = (unsigned)exact;
    struct formatted out;
    char *end = out.text;

    if (bytes < 1000)
        return format_text("%" PRIu64 "%sB", bytes, space);
    units += exact - units > 0.5 || (exact - units == 0.5 && units % 2);
    if (units >= 100)
        *end++ = (char)('0' + units / 100);
    *end++ = (char)('0' + units / 10 % 10);
    if (tenths)
        *end++ = '.';
    *end++ = (char)('0' + units % 10);
    end = stpcpy(end, space);
    *end++ = prefix;
    stpcpy(end, suffix);
    return out;
}

struct formatted format_size(uint64_t bytes)
{
    return format_scaled_size(bytes, " ", "iB");
}

struct formatted format_change(int64_t bytes)
{
    const uint64_t size = bytes < 0 ? -(uint64_t)bytes : (uint64_t)bytes;
    return format_text("%s%s", bytes > 0 ? "+" : bytes < 0 ? "-" : "", format_size(size).text);
}

struct formatted format_size_short(uint64_t bytes)
{
    return bytes ? format_scaled_size(bytes, "", "") : (struct formatted){"0"};
}

struct formatted format_count(uint64_t count)
{
    char prefix;
    const double value = scale_down(count, 1000, &prefix);

    if (count < 1000)
        return format_text("%" PRIu64, count);
    return format_text("%.*f%c", value < 9.95, value, prefix);
}

struct formatted format_plural(uint64_t count, const char *one, const char *many)
{
    return format_text("%" PRIu64 " %s", count, count == 1 ? one : many);
}

struct formatted format_heap(int32_t heap)
{
    return heap < 0 ? format_text(FORMAT_UNKNOWN) : format_text("%" PRId32, heap);
}

struct formatted format_handle(uint64_t handle)
{
    return handle ? format_text("0x%" PRIx64, handle) : (struct formatted){""};
}

struct formatted format_duration(uint64_t ns)
{
    const uint64_t ms = ns / NS_PER_MS;
    const uint64_t s = ms / 1000;

    if (s == 0)
        return format_text("%" PRIu64 "ms", ms);
    if (s < 10 && ms % 1000 >= 100)
        return format_text("%" PRIu64 ".%" PRIu64 "s", s, ms % 1000 / 100);
    if (s < 60)
        return format_text("%" PRIu64 "s", s);
    if (s < 3600)
        return format_text("%" PRIu64 "m%02" PRIu64 "s", s / 60, s % 60);
    if (s < 86400)
        return format_text("%" PRIu64 "h%02" PRIu64 "m", s / 3600, s / 60 % 60);
    return format_text("%" PRIu64 "d%" PRIu64 "h", s / 86400, s / 3600 % 24);
}

static struct formatted format_calendar(int64_t ns, const char *pattern,
                                        struct tm *(*split)(const time_t *, struct tm *))
{
    struct formatted out = {FORMAT_UNKNOWN};
    struct tm fields;

    if (split(&(time_t){(time_t)(ns / NS_PER_S)}, &fields))
        strftime(out.text, sizeof(out.text), pattern, &fields);
    return out;
}

struct formatted format_time(int64_t ns)
{
    return format_calendar(ns, "%F %T", localtime_r);
}

struct formatted format_clock(int64_t ns)
{
    return format_calendar(ns, "%T", localtime_r);
}

struct formatted format_rfc3339(int64_t ns)
{
    const struct formatted seconds = format_calendar(ns, "%FT%T", gmtime_r);

    if (ns % NS_PER_S <= 0)
        return format_text("%sZ", seconds.text);
    return format_text("%s.%06" PRId64 "Z", seconds.text, ns % NS_PER_S / 1000);
}

struct formatted format_user(uint32_t uid)
{
    /* A look-up may go to a directory server, and a table asks for the same few on every row. */
    static struct {
        uint32_t uid;
        struct formatted name;
    } cache[64];
    const size_t slot = uid % ARRAY_SIZE(cache);

    if (cache[slot].uid != uid || !cache[slot].name.text[0]) {
        const struct passwd *user = getpwuid(uid);
        cache[slot].uid = uid;
        cache[slot].name = format_text("%" PRIu32, uid);
        if (user)
            text_clean(cache[slot].name.text, sizeof(cache[slot].name.text), user->pw_name);
    }
    return cache[slot].name;
}
