#include "daemon/query/slice.h"

#include <stdlib.h>

enum {
    SLICE_MS = 4,
    STEPS_PER_SIFT = 16,
    TAG_TYPE_BITS = 3,
    VARINT_SIZE_MAX = 10,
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
    if (ranking->count == ranking->capacity) {
        const size_t capacity = (size_t)min_u64(2 * ranking->capacity + 64, ranking->limit);
        struct rank *ranks = reallocarray(ranking->ranks, capacity, sizeof(*ranks));
        if (!ranks) {
            ranking->failed = true;
            return;
        }
        ranking->ranks = ranks;
        ranking->capacity = capacity;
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

void rows_add(struct rows *rows, uint8_t field, const ProtobufCMessage *row)
{
    size_t length = protobuf_c_message_get_packed_size(row);
    const size_t most = 1 + VARINT_SIZE_MAX + length;

    if (most > rows->capacity - rows->size) {
        const size_t capacity = 2 * rows->capacity + most;
        uint8_t *bytes = realloc(rows->bytes, capacity);
        if (!bytes) {
            rows->failed = true;
            return;
        }
        rows->bytes = bytes;
        rows->capacity = capacity;
    }

    uint8_t *out = rows->bytes + rows->size;
    *out++ = (uint8_t)(field << TAG_TYPE_BITS | PROTOBUF_C_WIRE_TYPE_LENGTH_PREFIXED);
    for (; length >= 0x80; length >>= 7)
        *out++ = (uint8_t)(length | 0x80);
    *out++ = (uint8_t)length;
    rows->size = (size_t)(out - rows->bytes) + protobuf_c_message_pack(row, out);
}

/* protobuf-c packs an unknown field as its tag and then its bytes, which here run on to the end. */
void rows_attach(struct rows *rows, ProtobufCMessage *message)
{
    if (!rows->size)
        return;
    rows->field = (ProtobufCMessageUnknownField){
        .tag = rows->bytes[0] >> TAG_TYPE_BITS,
        .wire_type = PROTOBUF_C_WIRE_TYPE_LENGTH_PREFIXED,
        .len = rows->size - 1,
        .data = rows->bytes + 1,
    };
    message->unknown_fields = &rows->field;
    message->n_unknown_fields = 1;
}

void rows_clear(struct rows *rows)
{
    free(rows->bytes);
    *rows = (struct rows){0};
}
