#include "common/text.h"

#include <string.h>

static bool is_inert(uint32_t code)
{
    const bool control = code < 0x20 || (code >= 0x7f && code < 0xa0);
    const bool layout = (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
    const bool surrogate = code >= 0xd800 && code <= 0xdfff;
    return !control && !layout && !surrogate && code <= 0x10ffff;
}

/* The length of the character at `bytes`, or 0 if it is invalid or not inert. */
static size_t inert_length(const uint8_t *bytes)
{
    static const uint32_t shortest_form[] = {0, 0, 0x80, 0x800, 0x10000};

    if (bytes[0] < 0x80)
        return is_inert(bytes[0]) ? 1 : 0;
    if (bytes[0] < 0xc0 || bytes[0] >= 0xf8)
        return 0;

    const size_t length = bytes[0] < 0xe0 ? 2 : bytes[0] < 0xf0 ? 3 : 4;
    uint32_t code = bytes[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (bytes[i] & 0x3fU);
    }
    return code >= shortest_form[length] && is_inert(code) ? length : 0;
}

void text_clean(char *out, size_t size, const char *text)
{
    const uint8_t *bytes = (const uint8_t *)text;
    size_t used = 0;

    while (*bytes) {
        const size_t length = inert_length(bytes);
        const size_t needed = length ? length : sizeof("\\xff") - 1;
        if (used + needed >= size)
            break;
        if (length)
            memcpy(out + used, bytes, length);
        else
            snprintf(out + used, needed + 1, "\\x%02x", *bytes);
        used += needed;
        bytes += length ? length : 1;
    }
    out[used] = '\0';
}

bool text_take(const char **text, const char *prefix)
{
    const size_t length = strlen(prefix);
    if (strncmp(*text, prefix, length) != 0)
        return false;
    *text += length;
    return true;
}

bool text_take_number(const char **text, uint64_t *number)
{
    const char *start = *text;

    for (*number = 0; **text >= '0' && **text <= '9'; ++*text)
        if (__builtin_mul_overflow(*number, 10, number) ||
            __builtin_add_overflow(*number, **text - '0', number))
            return false;
    return *text != start;
}

void text_mask_numbers(char *out, const char *text)
{
    while (*text) {
        const size_t hex =
            text[0] == '0' && text[1] == 'x' ? strspn(text + 2, "0123456789abcdefABCDEF") : 0;
        const size_t length = hex ? hex + 2 : strspn(text, "0123456789");

        *out++ = (char)(length ? '#' : *text);
        text += length ?: 1;
    }
    *out = '\0';
}
