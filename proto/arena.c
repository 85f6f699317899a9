#include "proto/arena.h"

#include "common/util.h"

#include <stdalign.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

enum {
    ARENA_BLOCK_SIZE = 64 * 1024
};

struct arena_block {
    struct arena_block *next;
    size_t size;
    alignas(uint64_t) uint8_t bytes[];
};

/* Makes `block`, which has room for `size` bytes or is NULL, the one that is taken from. */
static bool arena_add_block(struct arena *arena, struct arena_block *block, size_t size)
{
    if (!block) {
        arena->failed = true;
        return false;
    }
    block->next = arena->blocks;
    block->size = size;
    arena->blocks = block;
    arena->used = 0;
    return true;
}

static void *arena_take(void *context, size_t size)
{
    struct arena *arena = context;

    size = (size + alignof(uint64_t) - 1) & ~(alignof(uint64_t) - 1);
    if (!arena->blocks || arena->blocks->size - arena->used < size) {
        const size_t room = (size_t)max_u64(size, arena->block_size ?: ARENA_BLOCK_SIZE);
        if (!arena_add_block(arena, malloc(sizeof(struct arena_block) + room), room))
            return NULL;
    }
    arena->used += size;
    return arena->blocks->bytes + arena->used - size;
}

void *arena_zeroed(struct arena *arena, size_t size)
{
    /* A block of its own, since calloc() need not touch the pages of a large one. */
    if (!arena_add_block(arena, calloc(1, sizeof(struct arena_block) + size), size))
        return NULL;
    arena->used = size;
    return arena->blocks->bytes;
}

static void arena_keep(void *context, void *pointer)
{
    (void)context;
    (void)pointer;
}

void *arena_array(struct arena *arena, size_t count, size_t size)
{
    if (size && count > PTRDIFF_MAX / size) {
        arena->failed = true;
        return NULL;
    }
    return arena_take(arena, count * size);
}

char *arena_string(struct arena *arena, const char *text)
{
    const size_t size = text ? strlen(text) + 1 : 0;
    char *copy = size > 1 ? arena_take(arena, size) : NULL;
    return copy ? memcpy(copy, text, size) : (char *)protobuf_c_empty_string;
}

void *arena_message(struct arena *arena, const ProtobufCMessageDescriptor *type)
{
    void *message = arena_take(arena, type->sizeof_message);
    if (message)
        protobuf_c_message_init(type, message);
    return message;
}

void *arena_messages(struct arena *arena, const ProtobufCMessageDescriptor *type, size_t count)
{
    void **messages = arena_array(arena, count, sizeof(*messages));
    for (size_t i = 0; messages && i < count; i++) {
        messages[i] = arena_message(arena, type);
        if (!messages[i])
            return NULL;
    }
    return messages;
}

void *arena_append(struct arena *arena, void *items_address, size_t *count,
                   const ProtobufCMessageDescriptor *type)
{
    void **items;

    memcpy(&items, items_address, sizeof(items));
    /* The array doubles, so it is full whenever its count is a power of two. */
    if ((*count & (*count - 1)) == 0) {
        void **grown = arena_array(arena, *count ? 2 * *count : 1, sizeof(*items));
        if (!grown)
            return NULL;
        items = *count ? memcpy(grown, items, *count * sizeof(*items)) : grown;
        memcpy(items_address, &items, sizeof(items));
    }
    items[*count] = arena_message(arena, type);
    return items[*count] ? items[(*count)++] : NULL;
}

void *arena_unpack(struct arena *arena, const ProtobufCMessageDescriptor *type,
                   const uint8_t *bytes, size_t size)
{
    ProtobufCAllocator allocator = {arena_take, arena_keep, arena};
    return protobuf_c_message_unpack(type, &allocator, size, bytes);
}

bool arena_free_block(struct arena *arena)
{
    struct arena_block *block = arena->blocks;

    if (block) {
        arena->blocks = block->next;
        free(block);
    }
    return arena->blocks;
}

void arena_reset(struct arena *arena)
{
    while (arena->blocks && (arena->blocks->next || arena->blocks->size > ARENA_BLOCK_SIZE))
        arena_free_block(arena);
    arena->used = 0;
    arena->failed = false;
}

void arena_clear(struct arena *arena)
{
    arena_reset(arena);
    arena_free_block(arena);
}
