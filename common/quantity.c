#include "common/quantity.h"

#include "common/text.h"
#include "common/util.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define YEAR (36525 * INT64_C(864) * NS_PER_S)

struct unit {
    const char *spellings; /* in lower case, each between bars */
    uint64_t scale;
};

static const struct unit size_units[] = {
    {"||b|byte|bytes|", 1},
    {"|k|kb|ki|kib|", UINT64_C(1) << 10},
    {"|m|mb|mi|mib|", UINT64_C(1) << 20},
    {"|g|gb|gi|gib|", UINT64_C(1) << 30},
    {"|t|tb|ti|tib|", UINT64_C(1) << 40},
    {"|p|pb|pi|pib|", UINT64_C(1) << 50},
    {NULL, 0},
};

static const struct unit duration_units[] = {
    {"|ms|", NS_PER_MS},
    {"|s|sec|secs|second|seconds|", NS_PER_S},
    {"|m|min|mins|minute|minutes|", 60 * NS_PER_S},
    {"|h|hr|hrs|hour|hours|", 3600 * NS_PER_S},
    {"|d|day|days|", 86400 * NS_PER_S},
    {"|w|wk|wks|week|weeks|", 7 * 86400 * NS_PER_S},
    {"|mo|mos|month|months|", YEAR / 12},
    {"|y|yr|yrs|year|years|", YEAR},
    {NULL, 0},
};

static const char digits[] = "0123456789";

/* No-break spaces come with text pasted from documents and spreadsheets. */
static const char *skip_space(const char *text)
{
    do
        text += strspn(text, " \t\r\n");
    while (text_take(&text, "\u00a0") || text_take(&text, "\u202f"));
    return text;
}

static bool is_letter(char character)
{
    return (character | 0x20) >= 'a' && (character | 0x20) <= 'z';
}

/* Consumes a word and returns its scale, or 0 if it names no unit. */
static uint64_t unit_parse(const char **text, const struct unit *units)
{
    char word[16] = "|";
    size_t length = 1;

    for (; is_letter(**text); ++*text) {
        if (length + 2 == sizeof(word))
            return 0;
        word[length++] = (char)(**text | 0x20);
    }
    word[length] = '|';
    while (units->spellings && !strstr(units->spellings, word))
        units++;
    return units->scale;
}

/* How many groups follow the first, if the number could have commas between its thousands. */
static size_t count_thousands(const char *number)
{
    const size_t first = strspn(number, digits);
    size_t count = 0;

    if (first == 0 || first > 3 || *number == '0')
        return 0;
    for (number += first; *number == ',' && strspn(number + 1, digits) == 3; number += 4)
        count++;
    return count;
}

/* Consumes a number and its unit, and adds their product to `sum`. */
static int term_parse(const char **text, const struct unit *units, uint64_t *sum)
{
    const char *whole = skip_space(*text);
    const size_t thousands = count_thousands(whole);
    const size_t whole_digits = strspn(whole, digits) + 4 * thousands;
    const bool has_point =
        whole[whole_digits] == '.' ||
        (whole[whole_digits] == ',' && !thousands && strspn(whole + whole_digits + 1, digits));
    const char *fraction = whole + whole_digits + has_point;
    const size_t fraction_digits = strspn(fraction, digits);

    *text = skip_space(fraction + fraction_digits);
    const uint64_t scale = unit_parse(text, units);
    *text = skip_space(*text);
    /* "1.024" with no unit is more likely a grouped thousand than a part of a byte. */
    if (!scale || whole_digits + fraction_digits == 0 || (scale == 1 && fraction_digits))
        return -EINVAL;
    if (thousands == 1 && !has_point)
        return -ENOTUNIQ;

    uint64_t part = 0;
    for (size_t i = fraction_digits; i-- > 0;)
        part = (part + (uint64_t)(fraction[i] - '0') * scale) / 10;

    uint64_t value = 0;
    bool overflow = false;
    for (size_t i = 0; i < whole_digits; i++) {
        if (whole[i] == ',')
            continue;
        overflow |= __builtin_mul_overflow(value, 10, &value);
        overflow |= __builtin_add_overflow(value, whole[i] - '0', &value);
    }
    overflow |= __builtin_mul_overflow(value, scale, &value);
    overflow |= __builtin_add_overflow(*sum + part, value, sum);
    return overflow || *sum > INT64_MAX ? -ERANGE : 0;
}

int quantity_parse_size(const char *text, uint64_t *bytes)
{
    *bytes = 0;
    const int error = term_parse(&text, size_units, bytes);
    return *text ? -EINVAL : error;
}

int quantity_parse_duration(const char *text, uint64_t *ns)
{
    int error;

    *ns = 0;
    do
        error = term_parse(&text, duration_units, ns);
    while (!error && *text);
    return error;
}

bool quantity_may_mean_months(const char *duration)
{
    for (const char *unit = strchr(duration, 'M'); unit; unit = strchr(unit + 1, 'M')) {
        if (!is_letter(unit[1]))
            return true;
    }
    return false;
}

int quantity_parse_percent(const char *text, uint64_t *parts)
{
    static const char blanks[] = " \t\r\n";

    text += strspn(text, blanks);
    const size_t whole = strspn(text, digits);
    const bool has_point = text[whole] == '.' || text[whole] == ',';
    const char *fraction = text + whole + has_point;
    const size_t decimals = strspn(fraction, digits);
    const char *rest = fraction + decimals + strspn(fraction + decimals, blanks);

    rest += *rest == '%';
    if (whole + decimals == 0 || rest[strspn(rest, blanks)])
        return -EINVAL;
    if (text[whole] == ',' && decimals == 3)
        return -ENOTUNIQ;
    if (whole > 6)
        return -ERANGE;

    uint64_t unit = QUANTITY_WHOLE / 100;
    *parts = strtoull(text, NULL, 10) * unit;
    for (size_t i = 0; i < decimals; i++) {
        unit /= 10;
        *parts += (uint64_t)(fraction[i] - '0') * unit;
    }
    return 0;
}
