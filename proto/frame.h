/* Framing: each message follows its length, in four bytes, little-endian. */
#pragma once

#include "message.pb-c.h"

#include <sys/types.h>

enum {
    PROTOCOL_VERSION = 1,
    FRAME_HEADER_SIZE = 4,
    FRAME_MESSAGE_MAX = 32 * 1024,      /* to the daemon */
    FRAME_REPLY_MAX = 64 * 1024 * 1024, /* from the daemon */
};

/* The size of `message` in a frame, header included. */
size_t frame_size(const ProtobufCMessage *message);

/* Writes a frame to `out`, which has room for it, and returns its size. */
size_t frame_pack(const ProtobufCMessage *message, uint8_t *out);

/*
 * The size, header included, of the frame that starts at `bytes`; 0 if it is not all there yet;
 * -EMSGSIZE as soon as its header claims more than `limit`.
 */
ssize_t frame_measure(const uint8_t *bytes, size_t available, size_t limit);

/* The field of a Request or a Reply that holds such a body. There must be one. */
static inline const ProtobufCFieldDescriptor *field_holding(const ProtobufCMessageDescriptor *type,
                                                            const ProtobufCMessage *body)
{
    const ProtobufCFieldDescriptor *field = type->fields;

    while (field->descriptor != body->descriptor)
        field++;
    return field;
}
