#include "client/ctl/output/emitter.h"

#include "client/ctl/output/document.h"
#include "client/ctl/output/format.h"
#include "common/util.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    DRAIN_SIZE = 32 * 1024
};

static bool reserve(struct emitter *out, size_t size)
{
    if (size <= out->capacity - out->length)
        return true;

    const size_t capacity = 2 * out->capacity + size + BUFSIZ;
    char *text = realloc(out->text, capacity);
    out->failed |= !text;
    if (text) {
        out->text = text;
        out->capacity = capacity;
    }
    return text;
}

static void append(struct emitter *out, const char *bytes, size_t size)
{
    if (reserve(out, size)) {
        memcpy(out->text + out->length, bytes, size);
        out->length += size;
    }
}

/* Writes the comma, the key, and the first `size` bytes of the value. */
static void begin_value(struct emitter *out, const char *key, const char *bytes, size_t size)
{
    const size_t key_length = key ? strlen(key) : 0;
    if (!reserve(out, sizeof(",\"\":") + key_length + size))
        return;

    char *end = out->text + out->length;
    if (out->follows)
        *end++ = ',';
    if (key) {
        *end++ = '"';
        end = mempcpy(end, key, key_length);
        *end++ = '"';
        *end++ = ':';
    }
    out->length = (size_t)((char *)mempcpy(end, bytes, size) - out->text);
    out->follows = true;
}

void emitter_open(struct emitter *out, const char *key, char bracket)
{
    begin_value(out, key, &bracket, 1);
    out->follows = false;
}

void emitter_close(struct emitter *out, char bracket)
{
    append(out, &bracket, 1);
    out->follows = true;
}

void emitter_null(struct emitter *out, const char *key)
{
    begin_value(out, key, "null", strlen("null"));
}

void emitter_number(struct emitter *out, const char *key, uint64_t number, bool known)
{
    char digits[sizeof("9223372036854775807")];
    size_t first = sizeof(digits);

    if (!known) {
        emitter_null(out, key);
        return;
    }
    number = min_u64(number, INT64_MAX);
    do {
        digits[--first] = (char)('0' + number % 10);
        number /= 10;
    } while (number);
    begin_value(out, key, digits + first, sizeof(digits) - first);
}

void emitter_boolean(struct emitter *out, const char *key, bool value, bool known)
{
    const char *word = !known ? "null" : value ? "true" : "false";
    begin_value(out, key, word, strlen(word));
}

void emitter_text(struct emitter *out, const char *key, const char *text)
{
    size_t plain = 0;

    while (text[plain] >= ' ' && text[plain] <= '~' && text[plain] != '"' && text[plain] != '\\')
        plain++;
    if (plain && !text[plain]) {
        begin_value(out, key, "\"", 1);
        append(out, text, plain);
        append(out, "\"", 1);
    } else if (!*text) {
        emitter_null(out, key);
    } else {
        json_t *string = document_text(text);
        char *escaped = json_dumps(string, JSON_ENCODE_ANY);
        out->failed |= !escaped;
        if (escaped)
            begin_value(out, key, escaped, strlen(escaped));
        free(escaped);
        json_decref(string);
    }
}

void emitter_time(struct emitter *out, const char *key, int64_t ns)
{
    emitter_text(out, key, ns ? format_rfc3339(ns).text : "");
}

void emitter_drain(struct emitter *out, FILE *stream)
{
    if (out->length < DRAIN_SIZE || out->failed || isatty(fileno(stream)))
        return;
    fwrite(out->text, 1, out->length, stream);
    out->length = 0;
}

int emitter_print(struct emitter *out, FILE *stream)
{
    int error = 0;

    append(out, "\n", 1);
    if (out->failed)
        error = -ENOMEM;
    else if (isatty(fileno(stream)))
        error = document_print(json_loadb(out->text, out->length, 0, NULL), stream);
    else
        fwrite(out->text, 1, out->length, stream);
    free(out->text);
    *out = (struct emitter){0};
    return error;
}
