#include "client/ctl/output/display.h"

#include "common/text.h"

#include <langinfo.h>
#include <limits.h>
#include <locale.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>
#include <wchar.h>

struct glyph {
    size_t length; /* in the text */
    int width;
    bool showable;
};

static bool unicode;     /* the user's locale is UTF-8 */
static bool passes_utf8; /* ours is */

void display_init(void)
{
    tzset();
    setlocale(LC_CTYPE, "");
    unicode = strcmp(nl_langinfo(CODESET), "UTF-8") == 0;
    passes_utf8 = unicode || (!isatty(STDOUT_FILENO) && setlocale(LC_CTYPE, "C.UTF-8"));
}

bool display_is_unicode(void)
{
    return unicode;
}

int display_columns(FILE *out)
{
    struct winsize size;

    if (ioctl(fileno(out), TIOCGWINSZ, &size) == 0)
        return size.ws_col ? size.ws_col : 80;
    const char *variable = getenv("COLUMNS");
    const long columns = variable ? strtol(variable, NULL, 10) : 0;
    return columns > 0 && columns < DISPLAY_LINE_MAX ? (int)columns : 0;
}

static inline struct glyph glyph_at(const char *text)
{
    struct glyph glyph = {.length = 1, .width = 1, .showable = *text >= ' ' && *text < 0x7f};
    wchar_t code;

    if (!(*text & 0x80))
        return glyph;
    while ((text[glyph.length] & 0xc0) == 0x80)
        glyph.length++;
    if (passes_utf8 && mbrtowc(&code, text, glyph.length, &(mbstate_t){0}) == glyph.length &&
        wcwidth(code) >= 0) {
        glyph.width = wcwidth(code);
        glyph.showable = true;
    }
    return glyph;
}

int display_width(const char *text)
{
    int width = 0;

    while (*text) {
        const struct glyph glyph = glyph_at(text);
        width += glyph.width;
        text += glyph.length;
    }
    return width;
}

struct fitted display_fit(const char *text, int width)
{
    const char *ellipsis = unicode ? "\u2026" : "~";
    const int room = display_width(text) > width ? width - 1 : width;
    struct fitted out;
    char *end = out.text;

    out.width = 0;
    while (*text) {
        const struct glyph glyph = glyph_at(text);
        if (out.width + glyph.width > room ||
            (size_t)(end - out.text) + glyph.length + strlen(ellipsis) >= sizeof(out.text))
            break;
        end = glyph.showable ? mempcpy(end, text, glyph.length) : mempcpy(end, "?", 1);
        out.width += glyph.width;
        text += glyph.length;
    }
    *end = '\0';
    if (*text && out.width < width) {
        stpcpy(end, ellipsis);
        out.width++;
    }
    return out;
}

size_t display_line_length(const char *text, int width)
{
    size_t length = 0;
    size_t last_space = 0;

    while (text[length]) {
        const struct glyph glyph = glyph_at(text + length);
        if (text[length] == ' ')
            last_space = length;
        width -= glyph.width;
        if (width < 0 && length)
            return last_space ? last_space : length;
        length += glyph.length;
    }
    return length;
}

void display_print_wrapped(FILE *out, const char *text, int width)
{
    while (*text) {
        const size_t length = display_line_length(text, width ? width : INT_MAX);
        char line[DISPLAY_LINE_MAX];

        snprintf(line, sizeof(line), "%.*s", (int)length, text);
        fprintf(out, "%s\n", display_fit(line, INT_MAX).text);
        text += length + strspn(text + length, " ");
    }
}

void display_paragraph(FILE *out, int width, const char *format, ...)
{
    char text[DISPLAY_LINE_MAX];

    TEXT_FORMAT(text, format);
    display_print_wrapped(out, text, width ? width : 80);
}
