/*
 * Writes all the JSON that commands print. Sizes are integers, times RFC 3339, handles "0x..."
 * strings, and what is unknown is null. It writes text as it goes, which for thousands of objects
 * is several times as fast as building a tree with jansson.
 *
 * `key` names a member of the open object, needs no escaping, and is NULL for an item of an array.
 */
#pragma once

#include "snapshot.pb-c.h"

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

/* A zeroed one is empty, and serves for a part that is written out of turn. */
struct emitter {
    char *text;
    size_t length;
    size_t capacity;
    bool follows; /* the next value needs a comma before it */
    bool failed;  /* out of memory */
};

/* A document, with its outermost object open. */
struct emitter emitter_begin(void);

/* `bracket` is one of { [ and then one of } ]. */
void emitter_open(struct emitter *out, const char *key, char bracket);
void emitter_close(struct emitter *out, char bracket);

/* An array with an object for each of `items`, whose members put(out, item, ...) writes. */
#define EMITTER_OBJECTS(out, key, items, count, put, ...)                                          \
    do {                                                                                           \
        emitter_open(out, key, '[');                                                               \
        for (size_t index_ = 0; index_ < (count); index_++) {                                      \
            emitter_open(out, NULL, '{');                                                          \
            put(out, (items)[index_], ##__VA_ARGS__);                                              \
            emitter_close(out, '}');                                                               \
        }                                                                                          \
        emitter_close(out, ']');                                                                   \
    } while (0)

/* Likewise if the list is `known`. */
#define EMITTER_OBJECTS_OR_NULL(out, key, known, ...)                                              \
    do {                                                                                           \
        if (known)                                                                                 \
            EMITTER_OBJECTS(out, key, __VA_ARGS__);                                                \
        else                                                                                       \
            emitter_null(out, key);                                                                \
    } while (0)

void emitter_null(struct emitter *out, const char *key);

/* Each writes null unless the value is `known`. */
void emitter_number(struct emitter *out, const char *key, uint64_t number, bool known);
void emitter_boolean(struct emitter *out, const char *key, bool value, bool known);
void emitter_signed(struct emitter *out, const char *key, int64_t number, bool known);
void emitter_seconds(struct emitter *out, const char *key, uint64_t ns, bool known);

void emitter_figure(struct emitter *out, const char *key, int64_t figure); /* null if negative */
void emitter_bytes(struct emitter *out, const char *key, const Wire__Bytes *bytes); /* or null */
void emitter_text(struct emitter *out, const char *key, const char *text); /* null if empty */
void emitter_time(struct emitter *out, const char *key, int64_t ns);       /* null if 0 */
void emitter_hex(struct emitter *out, const char *key, uint64_t number);
void emitter_handle(struct emitter *out, const char *key, uint64_t number); /* null if 0 */

/* A value that jansson holds, which it releases. NULL stands for one that memory ran out for. */
void emitter_json(struct emitter *out, const char *key, json_t *value);

/* Each takes over what was written to `part`: as more members, or as the items of an array. */
void emitter_splice(struct emitter *out, struct emitter *part);
void emitter_list(struct emitter *out, const char *key, struct emitter *part);

/*
 * Passes on what has piled up, so that a long document needs little memory. If memory runs out
 * later, a part of it has then been printed.
 */
void emitter_drain(struct emitter *out, FILE *stream);

/*
 * Closes the document, writes it with a newline, and frees it. With `may_indent`, it is indented
 * on a terminal. Returns 0 or -ENOMEM. An error in writing is left in the stream, for ferror().
 */
int emitter_write(struct emitter *out, FILE *stream, bool may_indent);
#define emitter_print(out, stream) emitter_write(out, stream, true)

/* Closes the document, and gives it as a tree for json_decref() instead. NULL without memory. */
json_t *emitter_to_tree(struct emitter *out);

void emitter_discard(struct emitter *out);
