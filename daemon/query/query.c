#include "daemon/query/query.h"

#include "proto/frame.h"
#include "proto/tags.h"

#include <endian.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum {
    VARINT_SIZE_MAX = 10,
    PREFIX_SIZE_MAX = 1 + VARINT_SIZE_MAX,
    HEAD_ROOM = 64, /* before the first row, for the start of the frame */
    ROWS_SMALL = 64 * 1024,
};

void query_clear(struct query *query)
{
    free(query->rows.bytes);
    arena_clear(&query->arena);
    *query = (struct query){0};
}

bool query_may_see(struct query *query, uint32_t uid, uint32_t pid)
{
    if (peer_may_see(&query->connection->peer, uid))
        return true;
    query_refuse(query, WIRE__STATUS__STATUS_DENIED,
                 "permission denied: process %" PRIu32 " is another user's; "
                 "ask as that user, as root, or from the vkmem group",
                 pid);
    return false;
}

struct program *query_find_program(struct query *query, uint32_t pid)
{
    struct program *program = program_find(query->intake->ledger, pid);
    if (program)
        return query_may_see(query, program->uid, pid) ? program : NULL;
    query_refuse(query, WIRE__STATUS__STATUS_NOT_FOUND,
                 "no process %" PRIu32 " has a Vulkan device; `vkmemctl top` lists those that do",
                 pid);
    return NULL;
}

/*
 * Room for `size` more bytes, or NULL. Past a small size the rows get room for the largest reply,
 * since moving them would take longer than a slice. Pages that are not written cost nothing.
 */
static uint8_t *query_reserve(struct query *query, size_t size)
{
    struct rows *rows = &query->rows;

    rows->size = rows->size ? rows->size : HEAD_ROOM;
    if (!query->arena.failed && rows->size + size > rows->capacity) {
        const size_t capacity = rows->size + size <= ROWS_SMALL ? ROWS_SMALL : FRAME_REPLY_MAX;
        uint8_t *bytes = rows->size + size <= capacity ? realloc(rows->bytes, capacity) : NULL;
        query->arena.failed = !bytes;
        rows->bytes = bytes ? bytes : rows->bytes;
        rows->capacity = capacity;
    }
    return query->arena.failed ? NULL : rows->bytes + rows->size;
}

/* Writes what precedes a field of `length` bytes, and returns its end. */
static uint8_t *prefix_pack(uint8_t *out, uint32_t field, size_t length)
{
    *out++ = (uint8_t)(field << TAG_SHIFT | TAG_WITH_LENGTH);
    for (; length >= VARINT_MORE; length >>= VARINT_BITS)
        *out++ = (uint8_t)(length | VARINT_MORE);
    *out++ = (uint8_t)length;
    return out;
}

void query_add_row(struct query *query, uint8_t field, const ProtobufCMessage *row)
{
    const size_t length = protobuf_c_message_get_packed_size(row);
    uint8_t *out = query_reserve(query, PREFIX_SIZE_MAX + length);
    if (!out)
        return;

    out = prefix_pack(out, field, length);
    query->rows.size = (size_t)(out - query->rows.bytes) + protobuf_c_message_pack(row, out);
}

/* A message's fields may come in any order, so the body's own follow its rows. */
void query_send_rows(struct query *query, const ProtobufCMessage *body)
{
    struct rows *rows = &query->rows;
    uint8_t *out = query_reserve(query, protobuf_c_message_get_packed_size(body));
    if (!out)
        return;
    rows->size += protobuf_c_message_pack(body, out);

    Wire__Reply reply = WIRE__REPLY__INIT;
    uint8_t head[HEAD_ROOM];
    reply.id = query->reply.id;
    const uint8_t *end =
        prefix_pack(head + frame_pack(&reply.base, head),
                    field_holding(&wire__reply__descriptor, body)->id, rows->size - HEAD_ROOM);
    const size_t start = HEAD_ROOM - (size_t)(end - head);
    const uint32_t length = htole32((uint32_t)(rows->size - start - FRAME_HEADER_SIZE));
    memcpy(head, &length, FRAME_HEADER_SIZE);
    memcpy(rows->bytes + start, head, HEAD_ROOM - start);

    connection_queue_owned(query->connection, rows->bytes, start, rows->size);
    query->queued = true;
    *rows = (struct rows){0};
}
