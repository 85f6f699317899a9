#include "client/ctl/output/document.h"

#include "client/ctl/output/format.h"
#include "common/util.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

static bool out_of_memory;

static void *allocate(size_t size)
{
    void *memory = malloc(size);
    out_of_memory |= !memory;
    return memory;
}

void document_init(void)
{
    json_set_alloc_funcs(allocate, free);
}

json_t *document_number(uint64_t number)
{
    return json_integer((json_int_t)min_u64(number, INT64_MAX));
}

json_t *document_known(int64_t number)
{
    return number < 0 ? json_null() : json_integer(number);
}

json_t *document_bytes(const Wire__Bytes *bytes)
{
    return bytes ? document_number(bytes->value) : json_null();
}

json_t *document_text(const char *text)
{
    json_t *string = *text ? json_string(text) : NULL;
    return string ? string : json_null();
}

json_t *document_time(int64_t ns)
{
    return ns ? json_string(format_rfc3339(ns).text) : json_null();
}

json_t *document_hex(uint64_t number)
{
    return json_string(format_text("0x%" PRIx64, number).text);
}

json_t *document_handle(uint64_t number)
{
    return number ? document_hex(number) : json_null();
}

void document_put(json_t *object, const char *key, json_t *value)
{
    json_object_set_new_nocheck(object, key, value);
}

void document_put_if(json_t *object, const char *key, json_t *value, bool known)
{
    if (!known)
        json_decref(value);
    document_put(object, key, known ? value : json_null());
}

static int print_with(json_t *document, FILE *out, size_t flags)
{
    char *text = json_dumps(document, flags);
    const bool whole = text && !out_of_memory;

    json_decref(document);
    if (whole)
        fprintf(out, "%s\n", text);
    free(text);
    out_of_memory = false;
    return whole ? 0 : -ENOMEM;
}

int document_print(json_t *document, FILE *out)
{
    return print_with(document, out, isatty(fileno(out)) ? JSON_INDENT(2) : JSON_COMPACT);
}

int document_print_line(json_t *document, FILE *out)
{
    return print_with(document, out, JSON_COMPACT);
}
