/* Requests from clients: when each is answered, and by whom. */
#pragma once

#include "daemon/server/connection.h"
#include "proto/arena.h"

/* One request being answered from the ledger. The reply's parts come from the arena. */
struct query {
    struct daemon *daemon;
    struct connection *connection;
    const Wire__Request *request;
    Wire__Reply reply;
    struct arena arena;
};

/* Makes the reply an error. */
void query_refuse(struct query *query, Wire__Status status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Whether the peer may see a user's objects. If not, refuses. */
bool query_may_see(struct query *query, uint32_t uid, uint32_t pid);

/* The program of that pid, if the peer may see its objects. If not, refuses and returns NULL. */
struct program *query_find_program(struct query *query, uint32_t pid);

/* Copies the request, to be answered shortly. */
void query_take(struct connection *connection, const Wire__Request *request);

/* Sends an error at once. */
void query_fail(struct connection *connection, uint32_t id, Wire__Status status, const char *error);

/* At the end of each turn of the loop. */
void queries_answer_due(struct daemon *daemon);

/* Drops all that a closing connection has asked for. */
void query_forget(struct connection *connection);
