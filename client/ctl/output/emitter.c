#include "client/ctl/output/emitter.h"

#include "common/array.h"
#include "common/format.h"
#include "common/util.h"
#include "proto/figures.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    DRAIN_SIZE = 32 * 1024
};

static bool reserve(struct emitter *out, size_t size)
{
    out->failed |= !array_reserve(out->text, out->capacity, out->length + size);
    return !out->failed;
}

static void append(struct emitter *out, const char *bytes, size_t size)
{
    if (reserve(out, size)) {
        memcpy(out->text + out->length, bytes, size);
        out->length += size;
    }
}

/* Writes the comma, the key, and the first `size` bytes of the value. */
static inline void begin_value(struct emitter *out, const char *key, const char *bytes, size_t size)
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

struct emitter emitter_begin(void)
{
    struct emitter out = {0};

    emitter_open(&out, NULL, '{');
    return out;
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

static void emitter_literal(struct emitter *out, const char *key, const char *text, bool known)
{
    if (known)
        begin_value(out, key, text, strlen(text));
    else
        emitter_null(out, key);
}

void emitter_signed(struct emitter *out, const char *key, int64_t number, bool known)
{
    emitter_literal(out, key, format_text("%" PRId64, number).text, known);
}

void emitter_seconds(struct emitter *out, const char *key, uint64_t ns, bool known)
{
    emitter_literal(out, key, format_text("%.6f", (double)ns / NS_PER_S).text, known);
}

void emitter_boolean(struct emitter *out, const char *key, bool value, bool known)
{
    emitter_literal(out, key, value ? "true" : "false", known);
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
        /* jansson escapes it, and refuses what is not UTF-8. */
        errno = 0;
        emitter_json(out, key, json_string(text) ?: errno == ENOMEM ? NULL : json_null());
    }
}

void emitter_time(struct emitter *out, const char *key, int64_t ns)
{
    emitter_text(out, key, ns ? format_rfc3339(ns).text : "");
}

void emitter_figure(struct emitter *out, const char *key, int64_t figure)
{
    emitter_number(out, key, (uint64_t)figure, figure >= 0);
}

void emitter_bytes(struct emitter *out, const char *key, const Wire__Bytes *bytes)
{
    emitter_figure(out, key, bytes_value(bytes));
}

void emitter_hex(struct emitter *out, const char *key, uint64_t number)
{
    emitter_text(out, key, format_text("0x%" PRIx64, number).text);
}

void emitter_handle(struct emitter *out, const char *key, uint64_t number)
{
    emitter_text(out, key, format_handle(number).text);
}

void emitter_json(struct emitter *out, const char *key, json_t *value)
{
    char *text = json_dumps(value, JSON_ENCODE_ANY | JSON_COMPACT);

    out->failed |= !text;
    if (text)
        begin_value(out, key, text, strlen(text));
    free(text);
    json_decref(value);
}

void emitter_splice(struct emitter *out, struct emitter *part)
{
    out->failed |= part->failed;
    if (part->length)
        begin_value(out, NULL, part->text, part->length);
    emitter_discard(part);
}

void emitter_list(struct emitter *out, const char *key, struct emitter *part)
{
    emitter_open(out, key, '[');
    emitter_splice(out, part);
    emitter_close(out, ']');
}

void emitter_drain(struct emitter *out, FILE *stream)
{
    if (out->length < DRAIN_SIZE || out->failed || isatty(fileno(stream)))
        return;
    fwrite(out->text, 1, out->length, stream);
    out->length = 0;
}

static void indent(struct emitter *out)
{
    json_t *tree = json_loadb(out->text, out->length, 0, NULL);
    char *indented = json_dumps(tree, JSON_INDENT(2) | JSON_REAL_PRECISION(15));

    out->length = 0;
    out->failed = !indented;
    if (indented)
        append(out, indented, strlen(indented));
    free(indented);
    json_decref(tree);
}

int emitter_write(struct emitter *out, FILE *stream, bool may_indent)
{
    emitter_close(out, '}');
    if (may_indent && !out->failed && isatty(fileno(stream)))
        indent(out);
    append(out, "\n", 1);
    if (!out->failed)
        fwrite(out->text, 1, out->length, stream);
    free(out->text);
    return out->failed ? -ENOMEM : 0;
}

json_t *emitter_to_tree(struct emitter *out)
{
    emitter_close(out, '}');

    json_t *tree = out->failed ? NULL : json_loadb(out->text, out->length, 0, NULL);
    emitter_discard(out);
    return tree;
}

void emitter_discard(struct emitter *out)
{
    free(out->text);
    *out = (struct emitter){0};
}
