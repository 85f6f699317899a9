/* Protobuf's encoding, for the code that writes or reads it without protobuf-c. */
#pragma once

enum {
    /* A field starts with a tag, which is its number above one of these forms. */
    TAG_SHIFT = 3,
    TAG_VARINT = 0,
    TAG_WITH_LENGTH = 2,

    VARINT_BITS = 7,
    VARINT_MORE = 1 << VARINT_BITS,

    BATCH_CHANGES = 2, /* that field's number */
};
