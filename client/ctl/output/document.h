/*
 * JSON by vkmemctl's conventions: sizes are integers, times RFC 3339, handles "0x..." strings, and
 * what is unknown is null.
 *
 * Each builder returns a new reference, for json_pack's "o". None needs checking: if jansson ever
 * runs out of memory, document_print() fails, so a document is whole or not written at all.
 */
#pragma once

#include "snapshot.pb-c.h"

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

/* Call before any other use of jansson. */
void document_init(void);

json_t *document_number(uint64_t number);
json_t *document_known(int64_t number);           /* null if negative */
json_t *document_bytes(const Wire__Bytes *bytes); /* null if NULL */
json_t *document_text(const char *text);          /* of clean text; null if empty */
json_t *document_time(int64_t ns);                /* null if 0 */
json_t *document_hex(uint64_t number);
json_t *document_handle(uint64_t number); /* hexadecimal; null if 0 */

/* Adds a member, taking over `value`. Unless it is `known`, the member is null instead. */
void document_put(json_t *object, const char *key, json_t *value);
void document_put_if(json_t *object, const char *key, json_t *value, bool known);

/* An array of what `convert` makes of each message of a repeated field. */
#define DOCUMENT_ARRAY(messages, count, convert)                                                   \
    ({                                                                                             \
        json_t *array_ = json_array();                                                             \
        for (size_t index_ = 0; index_ < (count); index_++)                                        \
            json_array_append_new(array_, (convert)((messages)[index_]));                          \
        array_;                                                                                    \
    })

/*
 * Writes `document` and a newline, and releases it: indented on a terminal, else in one line.
 * Returns 0 or -ENOMEM. An error in writing is left in the stream, for ferror().
 */
int document_print(json_t *document, FILE *out);

/* As document_print(), but always in one line. */
int document_print_line(json_t *document, FILE *out);
