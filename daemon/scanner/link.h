/* The scanner's connection to the daemon. */
#pragma once

#include "proto/frame.h"

#include <stdbool.h>

/* With `fd` at -1 and the rest zeroed, it is closed. */
struct link {
    int fd;
    uint8_t *input;
    size_t input_size;
    size_t input_capacity;
    char refusal[256]; /* why the daemon ended the last connection, if it said */
};

typedef void link_order_handler(void *context, const Wire__ScanOrder *order);

/* Connects as address_connect() does, and says hello. Returns 0 or a negative errno value. */
int link_open(struct link *link, const char *address, Wire__Scanner *scanner);
void link_close(struct link *link);

/* Waits for as long as the daemon takes. A failure shows at the next link_receive(). */
void link_send(struct link *link, Wire__Scan *scan);

/* Call it when `fd` is readable. Returns false if the connection has ended. */
bool link_receive(struct link *link, link_order_handler *handler, void *context);
