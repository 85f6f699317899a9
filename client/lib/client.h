/* The inside of a vkmem_client. */
#pragma once

#include "client/lib/connection.h"
#include "client/lib/vkmem.h"

struct vkmem_client {
    struct connection *connection;
    char error[768];
};

/* Ends a public call, and returns `error`. A failure notes `reason`, or else its strerror(). */
int client_conclude(struct vkmem_client *client, int error, const char *reason);
