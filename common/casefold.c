/* Text in lower case, for finding a name in any case, in any script and whatever the locale. */
#include "common/text.h"

#include <limits.h>
#include <locale.h>
#include <pthread.h>
#include <string.h>
#include <wchar.h>
#include <wctype.h>

static locale_t unicode; /* 0 where there is none, which leaves the caller's own */

static void unicode_load(void)
{
    unicode = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0);
}

static void casefold_unicode(char *out, size_t size, const char *text)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, unicode_load);
    const locale_t before = uselocale(unicode);
    for (size_t left = strlen(text); left;) {
        char lower[MB_LEN_MAX] = {*text};
        wchar_t character;
        size_t read = mbrtowc(&character, text, left, &(mbstate_t){0});
        size_t length = 1;

        /* By way of upper case, so that a letter with two small forms, as sigma has, gets one. */
        if (read <= left)
            length =
                wcrtomb(lower, (wchar_t)towlower(towupper((wint_t)character)), &(mbstate_t){0});
        else
            read = 1;
        if (length >= size)
            break;
        out = mempcpy(out, lower, length);
        size -= length;
        text += read;
        left -= read;
    }
    *out = '\0';
    uselocale(before);
}

/* Most names are all ASCII, and history may go through a million. */
void casefold(char *out, size_t size, const char *text)
{
    for (; *text && (uint8_t)*text <= INT8_MAX && size > 1; text++, size--)
        *out++ = (char)(*text >= 'A' && *text <= 'Z' ? *text - 'A' + 'a' : *text);
    *out = '\0';
    if (*text)
        casefold_unicode(out, size, text);
}
