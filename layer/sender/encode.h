/*
 * Writes a record as a Change of report.proto. By hand, because protobuf-c looks at every field of
 * every message twice, which made encoding most of the sender's work.
 *
 * Each function writes at `out`, and returns the end of what it wrote.
 */
#pragma once

#include "layer/table/record.h"

enum {
    ENCODE_CHANGE_MAX = 160, /* without its attachment */
    ENCODE_ATTACHMENT_MAX = 2048,
    ENCODE_LENGTH_SIZE = 3, /* see encode_length() */
};

/* A record at one moment. Nothing that it points to may be read. */
struct staged_change {
    struct record record;
    uint64_t id;
    uint32_t device;
    bool ended;
    uint16_t attachment_size;
};

/* The field for what a record points to: its sharing, name or description. Needs the lock. */
uint8_t *encode_attachment(uint8_t *out, const struct record *record);

/* One of a Batch's `changes`. */
uint8_t *encode_change(uint8_t *out, const struct staged_change *staged, const uint8_t *attachment);

/* Fills in the ENCODE_LENGTH_SIZE bytes at `field`, for a message that follows them up to `end`. */
void encode_length(uint8_t *field, uint32_t number, const uint8_t *end);

static inline uint64_t encode_id(const struct record *record)
{
    return (uintptr_t)record / _Alignof(struct record);
}
