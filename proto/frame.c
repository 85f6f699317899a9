#include "proto/frame.h"

#include <endian.h>
#include <errno.h>
#include <string.h>

size_t frame_size(const ProtobufCMessage *message)
{
    return FRAME_HEADER_SIZE + protobuf_c_message_get_packed_size(message);
}

size_t frame_pack(const ProtobufCMessage *message, uint8_t *out)
{
    const size_t length = protobuf_c_message_pack(message, out + FRAME_HEADER_SIZE);
    const uint32_t header = htole32((uint32_t)length);
    memcpy(out, &header, sizeof(header));
    return FRAME_HEADER_SIZE + length;
}

ssize_t frame_measure(const uint8_t *bytes, size_t available, size_t limit)
{
    uint32_t header;

    if (available < FRAME_HEADER_SIZE)
        return 0;
    memcpy(&header, bytes, sizeof(header));
    const size_t length = le32toh(header);
    if (length > limit)
        return -EMSGSIZE;
    return available - FRAME_HEADER_SIZE < length ? 0 : (ssize_t)(FRAME_HEADER_SIZE + length);
}
