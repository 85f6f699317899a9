#include "client/ctl/input/json_file.h"

#include <errno.h>
#include <iconv.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#define UTF8_MARK "\xef\xbb\xbf"

enum {
    FILE_MIB_MAX = 64
};

struct bytes {
    char *data;
    size_t size;
};

static int file_read(const char *path, struct bytes *bytes)
{
    const size_t limit = (size_t)FILE_MIB_MAX << 20;
    FILE *file = fopen(path, "re");
    if (!file)
        return -errno;

    bytes->data = malloc(limit + 1);
    bytes->size = bytes->data ? fread(bytes->data, 1, limit + 1, file) : 0;
    const int error = !bytes->data || ferror(file) ? -errno : bytes->size > limit ? -EFBIG : 0;
    fclose(file);
    return error;
}

/* JSON begins with a mark or with ASCII, so its first bytes tell. NULL for UTF-8. */
static const char *wide_encoding(struct bytes text)
{
    const uint8_t *start = (const uint8_t *)text.data;

    if (text.size < 4)
        return NULL;
    if (!start[0] && !start[1])
        return "UTF-32BE";
    if (!start[2] && !start[3])
        return "UTF-32LE";
    if (!start[0] || (start[0] == 0xfe && start[1] == 0xff))
        return "UTF-16BE";
    return !start[1] || (start[0] == 0xff && start[1] == 0xfe) ? "UTF-16LE" : NULL;
}

static int convert_to_utf8(struct bytes *text)
{
    const char *encoding = wide_encoding(*text);
    if (!encoding)
        return 0;
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return -errno;

    size_t room = 2 * text->size;
    char *converted = malloc(room);
    char *in = text->data;
    char *out = converted;
    int error = converted ? 0 : -ENOMEM;
    if (!error && iconv(converter, &in, &text->size, &out, &room) == (size_t)-1)
        error = -EILSEQ;
    iconv_close(converter);
    free(text->data);
    *text = (struct bytes){converted, error ? 0 : (size_t)(out - converted)};
    return error;
}

json_t *json_file_read(const char *path, size_t flags, char fault[JSON_FILE_FAULT_SIZE])
{
    const size_t room = JSON_FILE_FAULT_SIZE;
    struct bytes text = {0};
    json_error_t parsing;

    const int error = file_read(path, &text) ?: convert_to_utf8(&text);
    const size_t mark = strlen(UTF8_MARK);
    const size_t skip = text.size >= mark && memcmp(text.data, UTF8_MARK, mark) == 0 ? mark : 0;
    json_t *document =
        error ? NULL
              : json_loadb(text.data + skip, text.size - skip, flags | JSON_DECODE_ANY, &parsing);
    free(text.data);

    if (error == -EFBIG)
        snprintf(fault, room, "is larger than %d MiB", FILE_MIB_MAX);
    else if (error == -EILSEQ)
        snprintf(fault, room, "is not text, or is cut short");
    else if (error)
        snprintf(fault, room, "cannot be read: %s", strerror(-error));
    else if (text.size == skip)
        snprintf(fault, room, "is empty");
    else if (!document && json_error_code(&parsing) == json_error_invalid_utf8)
        snprintf(fault, room, "is not UTF-8, at line %d", parsing.line);
    else if (!document)
        snprintf(fault, room, "is not valid JSON: line %d: %s", parsing.line, parsing.text);
    return document;
}
