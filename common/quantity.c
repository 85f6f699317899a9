#include "common/quantity.h"

#include "common/util.h"

#include <errno.h>
#include <stdbool.h>
#include <string.h>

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
    {"|w|week|weeks|", 7 * 86400 * NS_PER_S},
    {NULL, 0},
};

static const char digits[] = "0123456789";

/* No-break spaces come with text pasted from documents and spreadsheets. */
static const char *skip_space(const char *text)
{
    for (;;) {
        if (*text && strchr(" \t\r\n", *text))
            text += 1;
        else if (strncmp(text, "\u00a0", 2) == 0)
            text += 2;
        else if (strncmp(text, "\u202f", 3) == 0)
            text += 3;
        else
            return text;
    }
}

/* Consumes a word and returns its scale, or 0 if it names no unit. */
static uint64_t unit_parse(const char **text, const struct unit *units)
{
    char word[16] = "|";
    size_t length = 1;

    for (; (**text | 0x20) >= 'a' && (**text | 0x20) <= 'z'; ++*text) {
        if (length + 2 == sizeof(word))
            return 0;
        word[length++] = (char)(**text | 0x20);
    }
    word[length] = '|';
    while (units->spellings && !strstr(units->spellings, word))
        units++;
    return units->scale;
}

/* Consumes a number and its unit, and adds their product to `sum`. */
static int term_parse(const char **text, const struct unit *units, uint64_t *sum)
{
    const char *whole = skip_space(*text);
    const size_t whole_digits = strspn(whole, digits);
    const char *fraction = whole + whole_digits + (whole[whole_digits] == '.');
    const size_t fraction_digits = strspn(fraction, digits);

    *text = skip_space(fraction + fraction_digits);
    const uint64_t scale = unit_parse(text, units);
    *text = skip_space(*text);
    /* "1.024" with no unit is more likely a grouped thousand than a part of a byte. */
    if (!scale || whole_digits + fraction_digits == 0 || (scale == 1 && fraction_digits))
        return -EINVAL;

    uint64_t part = 0;
    for (size_t i = fraction_digits; i-- > 0;)
        part = (part + (uint64_t)(fraction[i] - '0') * scale) / 10;

    uint64_t value = 0;
    bool overflow = false;
    for (size_t i = 0; i < whole_digits; i++) {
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
