/*
 * protobuf-c goes over each message twice, and over all the fields that it might have had. Most
 * changes hold only a few integers, and those are read here. All else is left to protobuf-c.
 */
#include "proto/unpack.h"

#include "proto/tags.h"

#include <string.h>

struct reader {
    const uint8_t *next, *end;
};

/* These return false for what is cut short, or is not of the form that they know. */

static inline bool read_varint(struct reader *reader, uint64_t *value)
{
    if (reader->next < reader->end && *reader->next < VARINT_MORE) {
        *value = *reader->next++;
        return true;
    }
    *value = 0;
    for (uint32_t shift = 0; shift < 64 && reader->next < reader->end; shift += VARINT_BITS) {
        const uint8_t byte = *reader->next++;
        *value |= (uint64_t)(byte % VARINT_MORE) << shift;
        if (byte < VARINT_MORE)
            return true;
    }
    return false;
}

/* `contents` is empty for an integer. */
static inline bool read_field(struct reader *reader, uint64_t *tag, struct reader *contents)
{
    uint64_t value;

    if (!read_varint(reader, tag) || !read_varint(reader, &value))
        return false;
    const uint64_t form = *tag % (1 << TAG_SHIFT);
    const uint64_t length = form == TAG_WITH_LENGTH ? value : 0;
    if ((form != TAG_VARINT && form != TAG_WITH_LENGTH) ||
        length > (size_t)(reader->end - reader->next))
        return false;
    *contents = (struct reader){reader->next, reader->next + length};
    reader->next += length;
    return true;
}

static bool read_integers(struct reader reader, Wire__Change *change)
{
    const ProtobufCMessageDescriptor *type = &wire__change__descriptor;
    uint64_t tag, value;

    while (reader.next < reader.end) {
        if (!read_varint(&reader, &tag) || tag % (1 << TAG_SHIFT) != TAG_VARINT ||
            !read_varint(&reader, &value))
            return false;

        const uint64_t number = tag >> TAG_SHIFT;
        if (number - 1 >= type->n_fields || type->fields[number - 1].id != number)
            return false;
        const ProtobufCFieldDescriptor *field = &type->fields[number - 1];
        void *member = (uint8_t *)change + field->offset;
        if (field->type == PROTOBUF_C_TYPE_UINT64)
            *(uint64_t *)member = value;
        else if (field->type == PROTOBUF_C_TYPE_UINT32 || field->type == PROTOBUF_C_TYPE_ENUM)
            *(uint32_t *)member = (uint32_t)value;
        else
            return false;
    }
    return true;
}

static bool read_change(struct arena *arena, struct reader reader, Wire__Batch *batch)
{
    Wire__Change *change =
        ARENA_APPEND(arena, batch->changes, batch->n_changes, &wire__change__descriptor);

    if (change && !read_integers(reader, change))
        change = batch->changes[batch->n_changes - 1] = arena_unpack(
            arena, &wire__change__descriptor, reader.next, (size_t)(reader.end - reader.next));
    return change;
}

static Wire__Batch *read_batch(struct arena *arena, struct reader reader)
{
    uint8_t *others = arena_array(arena, (size_t)(reader.end - reader.next), 1);
    uint8_t *others_end = others;
    Wire__Batch changes = WIRE__BATCH__INIT;

    while (reader.next < reader.end) {
        const uint8_t *start = reader.next;
        struct reader contents;
        uint64_t tag;

        if (!others || !read_field(&reader, &tag, &contents))
            return NULL;
        if (tag != (BATCH_CHANGES << TAG_SHIFT | TAG_WITH_LENGTH))
            others_end = mempcpy(others_end, start, (size_t)(reader.next - start));
        else if (!read_change(arena, contents, &changes))
            return NULL;
    }

    Wire__Batch *batch =
        arena_unpack(arena, &wire__batch__descriptor, others, (size_t)(others_end - others));
    if (batch) {
        batch->changes = changes.changes;
        batch->n_changes = changes.n_changes;
    }
    return batch;
}

Wire__Message *message_unpack(struct arena *arena, const uint8_t *bytes, size_t size)
{
    struct reader reader = {bytes, bytes + size};
    struct reader contents;
    uint64_t tag;

    const bool is_one_batch = read_field(&reader, &tag, &contents) && reader.next == reader.end &&
                              tag == (WIRE__MESSAGE__BODY_BATCH << TAG_SHIFT | TAG_WITH_LENGTH);
    Wire__Batch *batch = is_one_batch ? read_batch(arena, contents) : NULL;
    Wire__Message *message = batch ? arena_message(arena, &wire__message__descriptor) : NULL;
    if (!message)
        return arena_unpack(arena, &wire__message__descriptor, bytes, size);

    message->body_case = WIRE__MESSAGE__BODY_BATCH;
    message->batch = batch;
    return message;
}
