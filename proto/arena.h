/*
 * Memory for building or decoding messages, given back all at once. A zeroed arena is empty.
 *
 * A failed allocation returns NULL and sets `failed`, so a builder may skip what it cannot get
 * and check once, before sending.
 */
#pragma once

#include <protobuf-c/protobuf-c.h>
#include <stdbool.h>

struct arena {
    struct arena_block *blocks;
    size_t used;         /* of the first block */
    uint32_t block_size; /* 0: a large one. Small ones fit the gaps that other memory leaves */
    bool failed;
};

/* Not zeroed. */
void *arena_array(struct arena *arena, size_t count, size_t size);

/* For a few large things. */
void *arena_zeroed(struct arena *arena, size_t size);

/* On failure "", so that the message stays valid. */
char *arena_string(struct arena *arena, const char *text);

/* An initialised message, as in arena_message(arena, &wire__gpu__descriptor). */
void *arena_message(struct arena *arena, const ProtobufCMessageDescriptor *type);

/* An array of pointers to `count` initialised messages, as a repeated field wants it. */
void *arena_messages(struct arena *arena, const ProtobufCMessageDescriptor *type, size_t count);

/*
 * Appends an initialised message to a repeated field, given as its array and its count, and
 * returns it, or NULL. The field must have been filled by this alone.
 */
#define ARENA_APPEND(arena, items, count, type) arena_append(arena, &(items), &(count), type)
void *arena_append(struct arena *arena, void *items_address, size_t *count,
                   const ProtobufCMessageDescriptor *type);

/* NULL if the bytes are malformed. */
void *arena_unpack(struct arena *arena, const ProtobufCMessageDescriptor *type,
                   const uint8_t *bytes, size_t size);

/* Empties the arena, but keeps a block for the next use. */
void arena_reset(struct arena *arena);

void arena_clear(struct arena *arena);

/* One step of that, for a large arena that is of no more use. Returns false once it is empty. */
bool arena_free_block(struct arena *arena);
