/* Stands in for the daemon, to see what a layer sends. It reads only when it is asked to. */
#pragma once

#include "tests/support/harness.h"

/* Listens on VKMEM_SOCKET. Called again, it hangs up and forgets all that it has read. */
void tap_start(void);

/*
 * Reads what has come, and returns all of the connection so far as JSON, with the field names of
 * report.proto: `batches`, all their `changes` in order, and the `live` records that those leave.
 */
const char *tap_read(void);

/* Sends the layer an order, once it has connected. */
void tap_order(bool stacks);

/* Reads until the jq filter holds, as expect() does. The filter may use flag(N). */
const char *tap_expect(const char *filter, ...) PRINTF_LIKE(1);
