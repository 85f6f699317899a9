/* Unpacks what is sent to the daemon. Nearly all of that is changes, so those have a short cut. */
#pragma once

#include "message.pb-c.h"
#include "proto/arena.h"

/* As arena_unpack() does for a Message, but faster. */
Wire__Message *message_unpack(struct arena *arena, const uint8_t *bytes, size_t size);
