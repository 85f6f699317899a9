#include "daemon/query/slice.h"

#include "common/array.h"
#include "proto/frame.h"

#include <endian.h>
#include <stdlib.h>
#include <string.h>

enum {
    SLICE_MS = 4,
    STEPS_PER_SIFT = 16,
    TAG_TYPE_BITS = 3,
    VARINT_SIZE_MAX = 10,
    PREFIX_SIZE_MAX = 1 + VARINT_SIZE_MAX,
    HEAD_ROOM = 64, /* before the first row, for the start of the frame */
    ROWS_SMALL = 64 * 1024,
};

struct slice slice_begin(void)
{
    return (struct slice){.deadline = clock_ns(CLOCK_MONOTONIC) + SLICE_MS * NS_PER_MS};
}

/* Until it is sorted, a ranking is a binary heap with the last in rank at its root. */
static void heap_replace_root(struct rank *heap, size_t count, struct rank rank)
{
    size_t place = 0;

    for (size_t child; (child = 2 * place + 1) < count; place = child) {
        child += child + 1 < count && rank_precedes(&heap[child], &heap[child + 1]);
        if (!rank_precedes(&rank, &heap[child]))
            break;
        heap[place] = heap[child];
    }
    heap[place] = rank;
}

void ranking_admit(struct ranking *ranking, const struct rank *rank)
{
    if (ranking->count == ranking->limit) {
        heap_replace_root(ranking->ranks, ranking->count, *rank);
        return;
    }
    if (!array_reserve(ranking->ranks, ranking->capacity, ranking->count + 1)) {
        ranking->failed = true;
        return;
    }

    struct rank *heap = ranking->ranks;
    size_t place = ranking->count++;
    for (; place > 0 && rank_precedes(&heap[(place - 1) / 2], rank); place = (place - 1) / 2)
        heap[place] = heap[(place - 1) / 2];
    heap[place] = *rank;
}

bool ranking_sort(struct ranking *ranking, struct slice *slice)
{
    while (ranking->sorted < ranking->count) {
        if (slice_spend(slice, STEPS_PER_SIFT))
            return false;
        const size_t left = ranking->count - ++ranking->sorted;
        const struct rank last = ranking->ranks[0];
        heap_replace_root(ranking->ranks, left, ranking->ranks[left]);
        ranking->ranks[left] = last;
    }
    return true;
}

void ranking_clear(struct ranking *ranking)
{
    free(ranking->ranks);
    *ranking = (struct ranking){0};
}

/*
 * Room for `size` more bytes, or NULL. Past a small size the rows get room for the largest reply,
 * since moving them would take longer than a slice. Pages that are not written cost nothing.
 */
static uint8_t *rows_reserve(struct rows *rows, size_t size)
{
    rows->size = rows->size ? rows->size : HEAD_ROOM;
    if (!rows->failed && rows->size + size > rows->capacity) {
        const size_t capacity = rows->size + size <= ROWS_SMALL ? ROWS_SMALL : FRAME_REPLY_MAX;
        uint8_t *bytes = rows->size + size <= capacity ? realloc(rows->bytes, capacity) : NULL;
        rows->failed = !bytes;
        rows->bytes = bytes ? bytes : rows->bytes;
        rows->capacity = capacity;
    }
    return rows->failed ? NULL : rows->bytes + rows->size;
}

/* Writes what precedes a field of `length` bytes, and returns its end. */
static uint8_t *prefix_pack(uint8_t *out, uint32_t field, size_t length)
{
    *out++ = (uint8_t)(field << TAG_TYPE_BITS | PROTOBUF_C_WIRE_TYPE_LENGTH_PREFIXED);
    for (; length >= 0x80; length >>= 7)
        *out++ = (uint8_t)(length | 0x80);
    *out++ = (uint8_t)length;
    return out;
}

void rows_add(struct rows *rows, uint8_t field, const ProtobufCMessage *row)
{
    const size_t length = protobuf_c_message_get_packed_size(row);
    uint8_t *out = rows_reserve(rows, PREFIX_SIZE_MAX + length);
    if (!out)
        return;

    out = prefix_pack(out, field, length);
    rows->size = (size_t)(out - rows->bytes) + protobuf_c_message_pack(row, out);
}

/* A message's fields may come in any order, so the body's own follow its rows. */
void rows_send(struct rows *rows, struct query *query, const ProtobufCMessage *body)
{
    uint8_t *out = rows_reserve(rows, protobuf_c_message_get_packed_size(body));
    query->arena.failed |= !out;
    if (query->arena.failed)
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

void rows_clear(struct rows *rows)
{
    free(rows->bytes);
    *rows = (struct rows){0};
}
