#include "layer/sender/encode.h"

#include "layer/table/share.h"
#include "proto/tags.h"

#include <string.h>

/* The fields' numbers. The tests read all of them back with protobuf-c. */
enum {
    CHANGE_RECORD = 1,
    CHANGE_TIME,
    CHANGE_FLAGS,
    CHANGE_DEVICE,
    CHANGE_TYPE,
    CHANGE_HANDLE,
    CHANGE_SIZE,
    CHANGE_HEAP,
    CHANGE_ADDRESS,
    CHANGE_EXTENT,
    CHANGE_SHARING,
    CHANGE_NAME,
    CHANGE_DEVICE_INFO,
    CHANGE_MEMORY,
    CHANGE_OFFSET,
    CHANGE_KIND,
    CHANGE_FORMAT,
    CHANGE_WIDTH,
    CHANGE_HEIGHT,
    CHANGE_DEPTH,
    CHANGE_STACK,
    CHANGE_USAGE,

    SHARING_BORN = 1,
    SHARING_HAS_ID,
    SHARING_ID,
    SHARING_FILES,

    FILE_DEVICE = 1,
    FILE_INODE,
};

enum {
    FLAGS_SENT = WIRE__FLAG__FLAG_COUNTED | WIRE__FLAG__FLAG_MAPPED | WIRE__FLAG__FLAG_IMPORTED |
                 WIRE__FLAG__FLAG_INTERNAL | WIRE__FLAG__FLAG_ESTIMATED |
                 WIRE__FLAG__FLAG_INTERNAL_OBJECT | WIRE__FLAG__FLAG_EXPORTED,
};

static inline uint8_t *put_varint(uint8_t *out, uint64_t value)
{
    for (; value >= VARINT_MORE; value >>= VARINT_BITS)
        *out++ = (uint8_t)(value | VARINT_MORE);
    *out = (uint8_t)value;
    return out + 1;
}

static inline uint8_t *put_field(uint8_t *out, uint32_t number, uint64_t value)
{
    return value ? put_varint(put_varint(out, number << TAG_SHIFT), value) : out;
}

/* A varint may be longer than it need be, so two bytes serve for any length up to 16 KiB. */
void encode_length(uint8_t *field, uint32_t number, const uint8_t *end)
{
    const size_t length = (size_t)(end - field) - ENCODE_LENGTH_SIZE;

    field[0] = (uint8_t)(number << TAG_SHIFT | TAG_WITH_LENGTH);
    field[1] = (uint8_t)(length | VARINT_MORE);
    field[2] = (uint8_t)(length >> VARINT_BITS);
}

static uint8_t *put_sharing(uint8_t *out, const struct record *record)
{
    out = put_field(out, SHARING_BORN, record->share->born);
    out = put_field(out, SHARING_HAS_ID, (record->flags & RECORD_BY_KEY) != 0);
    out = put_field(out, SHARING_ID, record->key);
    for (const struct share_key *file = record->share->files; file; file = file->next) {
        uint8_t *field = out;
        out = put_field(out + ENCODE_LENGTH_SIZE, FILE_DEVICE, file->space);
        out = put_field(out, FILE_INODE, file->value);
        encode_length(field, SHARING_FILES, out);
    }
    return out;
}

uint8_t *encode_attachment(uint8_t *out, const struct record *record)
{
    uint8_t *end = out + ENCODE_LENGTH_SIZE;

    if (record_share(record)) {
        end = put_sharing(end, record);
        encode_length(out, CHANGE_SHARING, end);
    } else if (record->kind == RECORD_NAME) {
        end = mempcpy(end, record->name, strlen(record->name));
        encode_length(out, CHANGE_NAME, end);
    } else if (record->kind == RECORD_DEVICE) {
        end += protobuf_c_message_pack(&record->description->base, end);
        encode_length(out, CHANGE_DEVICE_INFO, end);
    } else {
        return out;
    }
    return end;
}

static uint8_t *put_resource(uint8_t *out, const struct record *record)
{
    static const VkObjectType types[] = {
        [RECORD_BUFFER] = VK_OBJECT_TYPE_BUFFER,
        [RECORD_IMAGE] = VK_OBJECT_TYPE_IMAGE,
        [RECORD_VIDEO_SESSION] = VK_OBJECT_TYPE_VIDEO_SESSION_KHR,
    };

    out = put_field(out, CHANGE_FLAGS, (record->flags & FLAGS_SENT) | WIRE__FLAG__FLAG_RESOURCE);
    out = put_field(out, CHANGE_TYPE, types[record->kind]);
    out = put_field(out, CHANGE_MEMORY, encode_id(record->block));
    out = put_field(out, CHANGE_OFFSET, record->offset);
    out = put_field(out, CHANGE_KIND, record->purpose);
    if (record->kind == RECORD_BUFFER && record->offset == 0) {
        out = put_field(out, CHANGE_USAGE, record->usage);
    } else if (record->kind == RECORD_IMAGE) {
        out = put_field(out, CHANGE_FORMAT, record->format);
        out = put_field(out, CHANGE_WIDTH, record->last_x + 1U);
        out = put_field(out, CHANGE_HEIGHT, record->last_y + 1U);
        out = put_field(out, CHANGE_DEPTH, record->last_z + 1U);
    }
    return out;
}

static uint8_t *put_object(uint8_t *out, const struct record *record)
{
    const bool heap_known = record->heap != HEAP_UNKNOWN;

    out =
        put_field(out, CHANGE_FLAGS,
                  (record->flags & FLAGS_SENT) | (heap_known ? 0 : WIRE__FLAG__FLAG_HEAP_UNKNOWN));
    out = put_field(out, CHANGE_TYPE, record->type);
    return put_field(out, CHANGE_HEAP, heap_known ? record->heap : 0);
}

uint8_t *encode_change(uint8_t *out, const struct staged_change *staged, const uint8_t *attachment)
{
    const struct record *record = &staged->record;
    uint8_t *field = out;

    out = put_field(out + ENCODE_LENGTH_SIZE, CHANGE_RECORD, staged->id);
    out = put_field(out, CHANGE_TIME, staged->ended ? record->died : record->changed);
    if (staged->ended) {
        out = put_field(out, CHANGE_FLAGS,
                        WIRE__FLAG__FLAG_GONE | (record->flags & WIRE__FLAG__FLAG_LEAKED));
    } else {
        out = record_is_resource(record) ? put_resource(out, record) : put_object(out, record);
        out = put_field(out, CHANGE_DEVICE, staged->device);
        out = put_field(out, CHANGE_HANDLE, record->handle);
        out = put_field(out, CHANGE_SIZE, record->size);
        out = put_field(out, CHANGE_STACK, record->stack);
        if (record->flags & WIRE__FLAG__FLAG_MAPPED) {
            out = put_field(out, CHANGE_ADDRESS, record->address);
            out = put_field(out, CHANGE_EXTENT, record->extent);
        }
        if (staged->attachment_size)
            out = mempcpy(out, attachment, staged->attachment_size);
    }
    encode_length(field, BATCH_CHANGES, out);
    return out;
}
