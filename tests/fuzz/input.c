#include "tests/fuzz/input.h"

#include <string.h>

enum {
    REPEATS_MAX = 24
};

static const uint8_t *input, *input_end;

void input_begin(const uint8_t *data, size_t size)
{
    input = data;
    input_end = size ? data + size : data;
}

bool input_is_left(void)
{
    return input < input_end;
}

uint8_t take_byte(void)
{
    return input < input_end ? *input++ : 0;
}

/* Mostly small, so that ids meet; otherwise near a power of two, or one of the peers' pids. */
uint64_t take_number(void)
{
    const uint8_t byte = take_byte();
    if (byte < 0xc0)
        return byte < 0x80 ? byte % 4 : byte - 0x80;
    if (byte < 0xc0 + PEERS)
        return NO_SUCH_PID + (byte - 0xc0);
    const uint64_t power = (UINT64_C(1) << take_byte() % 64) << (byte == 0xff);
    return power + (uint64_t)(int8_t)take_byte();
}

ProtobufCBinaryData take_bytes(struct arena *arena, size_t size)
{
    uint8_t *bytes = arena_array(arena, size + 1, 1);
    const size_t available = min_u64(size, input_end - input);

    memset(bytes, 0, size + 1);
    if (available)
        memcpy(bytes, input, available);
    input = available ? input + available : input;
    return (ProtobufCBinaryData){size, bytes};
}

/* Returns the value's size. */
static size_t take_value(struct arena *arena, const ProtobufCFieldDescriptor *field, void *value)
{
    switch (field->type) {
    case PROTOBUF_C_TYPE_MESSAGE:
        *(void **)value = take_message(arena, field->descriptor);
        return sizeof(void *);
    case PROTOBUF_C_TYPE_STRING:
        *(uint8_t **)value = take_bytes(arena, take_byte() % 8).data;
        return sizeof(char *);
    case PROTOBUF_C_TYPE_BYTES:
        *(ProtobufCBinaryData *)value = take_bytes(arena, take_byte() % 32 ^ UUID_SIZE);
        return sizeof(ProtobufCBinaryData);
    case PROTOBUF_C_TYPE_UINT64:
    case PROTOBUF_C_TYPE_INT64:
    case PROTOBUF_C_TYPE_SINT64:
    case PROTOBUF_C_TYPE_FIXED64:
        *(uint64_t *)value = take_number();
        return sizeof(uint64_t);
    default:
        *(uint32_t *)value = (uint32_t)take_number();
        return sizeof(uint32_t);
    }
}

/* Each byte picks a field to set, or to add to, until one picks none. */
void *take_message(struct arena *arena, const ProtobufCMessageDescriptor *type)
{
    char *message = arena_message(arena, type);

    for (size_t pick; (pick = take_byte() % (type->n_fields + 1));) {
        const ProtobufCFieldDescriptor *field = &type->fields[pick - 1];
        void *value = message + field->offset, *quantifier = message + field->quantifier_offset;

        if (field->label != PROTOBUF_C_LABEL_REPEATED) {
            take_value(arena, field, value);
            if (field->flags & PROTOBUF_C_FIELD_FLAG_ONEOF)
                *(uint32_t *)quantifier = field->id;
            continue;
        }
        size_t *count = quantifier;
        char **items = value;
        uint64_t item[2];
        const size_t size = take_value(arena, field, item);
        if (*count == 0)
            *items = arena_array(arena, REPEATS_MAX, size);
        if (*count < REPEATS_MAX)
            memcpy(*items + size * (*count)++, item, size);
    }
    return message;
}
