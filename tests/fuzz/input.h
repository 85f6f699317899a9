/* Makes numbers and well-formed messages of a fuzzer's bytes. Past their end, all is zero. */
#pragma once

#include "daemon/ledger/core/state.h"
#include "proto/arena.h"

enum {
    PEERS = 4,
    NO_SUCH_PID = 0x7ffffff0, /* and those after it */
};

void input_begin(const uint8_t *data, size_t size);
bool input_is_left(void);

uint8_t take_byte(void);
uint64_t take_number(void);

/* With a NUL after them. */
ProtobufCBinaryData take_bytes(struct arena *arena, size_t size);
void *take_message(struct arena *arena, const ProtobufCMessageDescriptor *type);
