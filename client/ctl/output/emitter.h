/*
 * JSON that is written as it is made, by the conventions of document.h. For a document of thousands
 * of objects this is several times as fast as building a tree.
 *
 * `key` names a member of the open object, needs no escaping, and is NULL for an item of an array.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

/* A zeroed one is empty. */
struct emitter {
    char *text;
    size_t length;
    size_t capacity;
    bool follows; /* the next value needs a comma before it */
    bool failed;  /* out of memory */
};

/* `bracket` is one of { [ and then one of } ]. */
void emitter_open(struct emitter *out, const char *key, char bracket);
void emitter_close(struct emitter *out, char bracket);

void emitter_null(struct emitter *out, const char *key);

/* Each writes null unless the value is `known`. */
void emitter_number(struct emitter *out, const char *key, uint64_t number, bool known);
void emitter_boolean(struct emitter *out, const char *key, bool value, bool known);

void emitter_text(struct emitter *out, const char *key, const char *text); /* null if empty */
void emitter_time(struct emitter *out, const char *key, int64_t ns);       /* null if 0 */

/*
 * Passes on what has piled up, so that a long document needs little memory. If memory runs out
 * later, a part of it has then been printed.
 */
void emitter_drain(struct emitter *out, FILE *stream);

/* As document_print(), and empties the emitter. */
int emitter_print(struct emitter *out, FILE *stream);
